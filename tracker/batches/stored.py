"""A stored fit, read back for computing with: its model, its data and its roots."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from sqlalchemy import Connection

from tracker.batches.plan import FitPlan
from tracker.batches.tasks import Job
from tracker.errors import InputError
from tracker.inference.fitted import Fitted
from tracker.models.request import OwnModels
from tracker.roots.spurious import Thresholds
from tracker.store import schema
from tracker.store.lookup import require, require_in_fit
from tracker.store.queries import audit, fits, observations
from tracker.store.queries.decisions import last_ruling
from tracker.store.records.fits import Audit


@dataclass(frozen=True)
class Stored:
    record: Audit
    job: Job
    fitted: Fitted

    @classmethod
    def load(cls, connection: Connection, fit_id: int, own: OwnModels) -> Self:
        record = audit.audit(connection, fit_id)
        dataset_id, verdict = record["dataset"], record["verdict"]
        if record["state"] != "done":
            raise InputError(f"Fit {record['fit']} is {record['state']}, so it has no roots.")
        assert dataset_id is not None and verdict is not None, "a fit that is done has data and a verdict"
        row = require(connection, schema.fits, fit_id)
        plan = FitPlan(row.model, row.components, **row.options)
        model = plan.make_model(own)
        data = model.view(observations.load_observations(connection, dataset_id))
        if model.parameters.names != row.param_names:
            raise InputError(
                f"Fit {row.id} has the parameters {', '.join(row.param_names)}, and {model.name} now has others."
            )
        params = {root["root"]: np.array(list(root["params"].values())) for root in record["roots"]}
        contenders = [root["root"] for root in fits.contenders(record)]
        rule, thresholds = last_ruling(record["decisions"])
        fitted = Fitted(model, data, params, contenders, rule, Thresholds(**thresholds), verdict)
        return cls(record, Job(row.id, row.cell, row.position, int(record["seed"]), plan, data, own), fitted)

    def root(self, connection: Connection, number: int | None) -> int:
        """The root that the user named, or else the chosen one."""
        if number is not None:
            return int(require_in_fit(connection, schema.roots, self.record["fit"], number).number)
        if self.record["chosen"] is None:
            hint = " Name one with --root." if self.record["roots"] else ""
            raise InputError(f"Fit {self.record['fit']} has no chosen root ({self.record['verdict']}).{hint}")
        return int(self.record["chosen"])
