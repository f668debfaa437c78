"""Plans as they are asked for, before there are data to say which causes and groups their models have."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

from tracker.batches.planning import reference_stress
from tracker.batches.planning.plan import FitPlan
from tracker.data.needs import Needs
from tracker.data.observations import Observations
from tracker.errors import InputError
from tracker.models.request import OwnModels


class Proposal:
    def __init__(self, plans: Sequence[FitPlan], own: OwnModels, sharing: bool = False) -> None:
        """Check all that can be checked without data. With `sharing`, each plan takes the fixed values that it can."""
        self._plans, self._own, self._sharing = plans, own, sharing
        requests = [plan.request(own) for plan in plans]
        self.needs: list[Needs] = [request.needs() for request in requests]
        self._ready = None if any(request.depends_on_data for request in requests) else self._checked(plans)

    @classmethod
    def across(
        cls,
        plan: FitPlan,
        models: Sequence[str],
        components: Sequence[int],
        own: OwnModels,
        starts: Sequence[int | None] = (),
    ) -> Self:
        """One plan for each model, each number of components that it can have, and each number of starts."""
        if plan.regress and components and 1 not in components:
            raise InputError("A regression has one component. Leave out either --regress or --components.")
        plans = {}
        for name in models:
            for count in components if replace(plan, model=name).request(own).most_components > 1 else [1]:
                one = replace(plan, model=name, components=count)
                plans[one.request(own).identity()] = one
        if not plans:
            raise InputError("There is no model to fit.")
        crossed = [
            replace(each, starts=count) for each in plans.values() for count in starts or [plan.starts]
        ]
        return cls(crossed, own, sharing=True)

    def _checked(self, plans: Sequence[FitPlan]) -> list[FitPlan]:
        if self._sharing:
            fix, takes = (
                plans[0].fix,
                [{name.lower() for name in plan.request(self._own).fixable()} for plan in plans],
            )
            if unused := [key for key in fix if not any(key.lower() in names for names in takes)]:
                raise InputError(f"None of these models has a parameter named {min(unused)}.")
            plans = [
                replace(plan, fix={key: value for key, value in fix.items() if key.lower() in names})
                for plan, names in zip(plans, takes, strict=True)
            ]
        return [plan.checked(self._own) for plan in plans]

    def for_data(self, data: Observations, drawn: bool = False) -> list[FitPlan]:
        """The checked plans. Data that are `drawn` stand for all the samples of a simulation."""
        plans = self._ready or self._checked([plan.for_data(data, self._own, drawn) for plan in self._plans])
        for plan in plans:
            plan.require_suited(data, self._own)
        return plans if drawn else [reference_stress.within_range(plan, data) for plan in plans]
