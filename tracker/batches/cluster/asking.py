"""Calls to a Dask client that do not block. Its own would wait for ever for a scheduler that is frozen."""

import asyncio
from collections.abc import Awaitable, Callable
from concurrent import futures
from typing import Any, TypeVar

from distributed import Client

T = TypeVar("T")

WorkerInfo = dict[str, Any]  # as the scheduler gives it


def ask(client: Client, call: Callable[[], Awaitable[T]]) -> futures.Future[T]:
    """Make the call on the client's own loop, where each of its methods is a coroutine."""

    async def called() -> T:
        return await call()

    return asyncio.run_coroutine_threadsafe(called(), client.loop.asyncio_loop)  # type: ignore[union-attr]


async def workers(client: Client) -> dict[str, WorkerInfo]:
    identity = await client.scheduler.identity(n_workers=-1)
    return dict(identity["workers"])


async def on_each(client: Client, addresses: list[str], seconds: float, *call: Any) -> dict[str, Any]:
    """Each worker's answer, or the error that stood in its place."""

    async def one(address: str) -> Any:
        return (await asyncio.wait_for(client.run(*call, workers=[address]), seconds))[address]

    answers = await asyncio.gather(*map(one, addresses), return_exceptions=True)
    return dict(zip(addresses, answers, strict=True))
