"""Running batches of fits.

`planning` turns a command or a spec into a checked batch. The `coordinator` stores the batch, holds its lease
through a `ledger`, and has `run` hand its fits to a Dask `cluster`, whose workers run `tasks` under the eye of a
`watchdog`. A batch can instead wait in the `queue` until an `agent` coordinates it.
"""
