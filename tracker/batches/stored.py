"""A stored fit, brought back to life: its model, its data and its roots."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from sqlalchemy import Connection

from tracker.batches.plan import FitPlan
from tracker.batches.tasks import Job
from tracker.errors import InputError
from tracker.inference.fitted import Fitted
from tracker.models.catalog import OwnModels
from tracker.roots.spurious import Thresholds
from tracker.store import datasets, schema
from tracker.store.decisions import last_ruled
from tracker.store.lookup import require, require_in_fit
from tracker.store.queries import audit, fits
from tracker.store.values import Record


@dataclass(frozen=True)
class Stored:
    record: Record  # as `audit` gives it
    job: Job
    fitted: Fitted

    @classmethod
    def load(cls, connection: Connection, fit_id: int, own: OwnModels) -> Self:
        record = audit.audit(connection, fit_id)
        if record["state"] != "done":
            raise InputError(f"Fit {record['fit']} is {record['state']}, so it has no roots.")
        row = require(connection, schema.fits, fit_id)
        plan = FitPlan(row.model, row.components, **row.options)
        model, data = plan.make_model(own), datasets.load_observations(connection, record["dataset"])
        if model.names != row.param_names:
            raise InputError(
                f"Fit {row.id} has the parameters {', '.join(row.param_names)}, and {model.name} now has others."
            )
        params = {root["root"]: np.array(list(root["params"].values())) for root in record["roots"]}
        contenders, ruled = (
            [root["root"] for root in fits.contenders(record)],
            last_ruled(record["decisions"]),
        )
        fitted = Fitted(
            model,
            data,
            params,
            contenders,
            ruled["rule"],
            Thresholds(**ruled["thresholds"]),
            record["verdict"],
        )
        return cls(record, Job(row.id, row.cell, row.position, int(record["seed"]), plan, data, own), fitted)

    def root(self, connection: Connection, number: int | None) -> int:
        """The root that the user named, or else the chosen one."""
        if number is not None:
            return int(require_in_fit(connection, schema.roots, self.record["fit"], number).number)
        if self.record["chosen"] is None:
            hint = " Name one with --root." if self.record["roots"] else ""
            raise InputError(f"Fit {self.record['fit']} has no chosen root ({self.record['verdict']}).{hint}")
        return int(self.record["chosen"])
