"""A stored fit, read back for computing with: its model, its data and its roots."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from sqlalchemy import Connection, Row, select

from tracker.batches.planning.own_code import KINDS
from tracker.batches.planning.plan import FitPlan
from tracker.batches.tasks import Job
from tracker.errors import InputError
from tracker.fitting.evidence import b_lives
from tracker.inference.fitted import Fitted
from tracker.methods import MethodRecord, Needed, OwnCode, references_in, require_supplied
from tracker.models import edges as simpler_models
from tracker.models.edges import Simpler
from tracker.models.model import Model
from tracker.models.vocabulary import FEWER, OTHER, SHARE
from tracker.roots.edges import Edge, loglik_at, named_edges
from tracker.roots.rules import FIRST_RULES, Thresholds
from tracker.store import fits, observations, schema
from tracker.store.lookup import FitRef, numbered_in_fit, require
from tracker.store.records import LIVES, Audit, EdgeRecord, contenders, last_ruling

_KINDS = {kind.word: kind for kind in KINDS.values()}


def _edge(record: EdgeRecord, own: Model) -> Edge:
    """A stored edge of the model `own`, with the model of which it is a point."""
    less = Simpler(record["kind"], record["params_of"], record["fix"], record["components"])
    is_same = (less.name, less.fix, less.components) == (own.name, own.parameters.fixed, own.components)
    model = own if is_same and record["kind"] == OTHER else simpler_models.make(less, own)
    values = record["params"] | record["stand_in"]
    params = np.array([values[name] for name in model.parameters.names], dtype=float)
    simpler = None if model is own else less._replace(stand_in=record["stand_in"])
    return Edge(record["kind"], simpler, model, params, record["loglik"], record["lacks"])


def code_of_model(fit: Row[Any]) -> Needed:
    """The references to the user's code in the model of a row of `fits`."""
    registered = [each["name"] for each in fit.methods or () if each["digest"]]
    return {
        each: "--model"
        for each in references_in(fit.model, is_formula=True)
        if ":" in each or each in registered
    }


def _own_methods(record: Audit, plan: FitPlan) -> list[MethodRecord]:
    """The user's methods with which a fit was made. A rule that was applied later is not among them."""
    own = [each for each in record["methods"] if each["digest"]]
    planned_rules = [each for each in own if each["name"] == plan.rule]
    return [each for each in own if each["kind"] != "rule"] + planned_rules[:1]


@dataclass(frozen=True)
class StoredFit:
    """A fit that is done, as read back from the database.

    Attributes:
        record: all that `audit` shows of it.
        job: what it takes to run the fit again.
        fitted: its model, data, roots and edges, with the choice, rule and thresholds now in force.
    """

    record: Audit
    job: Job
    fitted: Fitted

    @classmethod
    def load(cls, connection: Connection, fit_id: FitRef, own: OwnCode, to_run_again: bool = False) -> Self:
        """Read a fit back. If its model is the user's own, that must be in `own`.

        A fit that is `to_run_again` needs the user's other methods there too.

        Raises `InputError` if the fit is not done, or if its model no longer has the same parameters.
        """
        record = fits.audit(connection, fit_id)
        dataset_id, verdict = record["dataset"], record["verdict"]
        if record["state"] != "done":
            raise InputError(f"Fit {record['fit']} is {record['state']}, so it has no roots.")
        assert dataset_id is not None and verdict is not None, "a fit that is done has data and a verdict"
        row = require(connection, schema.fits, record["fit"])
        plan = FitPlan.of_row(row)
        methods = _own_methods(record, plan) if to_run_again else []
        needed = {references_in(each["name"])[0]: "--method" for each in methods}
        require_supplied({**needed, **code_of_model(row)}, own)
        model = plan.make_model(own)
        data = model.view(observations.load_observations(connection, dataset_id))
        model = model.suited_to(data)
        if model.parameters.names != row.param_names:
            raise InputError(
                f"Fit {row.id} has the parameters {', '.join(row.param_names)}, but {model.name} now has "
                f"{', '.join(model.parameters.names)}. Restore them, in that order."
            )
        params = {root["root"]: np.array(list(root["params"].values())) for root in record["roots"]}
        leading = [root["root"] for root in contenders(record)]
        rule, thresholds = last_ruling(record["decisions"])
        edges = [_edge(each, model) for each in record["edges"]]
        favoured = next((edges[each["edge"] - 1] for each in record["edges"] if each["favoured"]), None)
        limits, chosen = Thresholds.of_ruling(thresholds), record["chosen"]
        fitted = Fitted(model, data, params, leading, rule, limits, verdict, chosen, edges, favoured)
        use = select(schema.dataset_uses.c.replicate).where(schema.OF_USE, schema.fits.c.id == row.id)
        job = Job(
            row.id, row.position, int(record["seed"]), plan, data, own, connection.execute(use).scalar_one()
        )
        return cls(record, job, fitted)

    def changed_code(self) -> list[str]:
        """The references to the user's code that was supplied, and whose source or defaults are not as they were."""
        changed = []
        for then in _own_methods(self.record, self.job.plan):
            if (reference := references_in(then["name"])[0]) in self.job.own:
                now = _KINDS[then["kind"]].find(then["name"], self.job.own).record()
                if (now["digest"], now["settings"]) != (then["digest"], then["settings"]):
                    changed.append(reference)
        return list(dict.fromkeys(changed))

    def require_same_likelihood(self) -> None:
        """Refuse a model of the user's that was changed so that the stored roots and edges are no longer its own."""
        model, data = self.fitted.model, self.fitted.data
        if model.has_exact_derivatives:
            return
        stored = [each["loglik"] for each in (*self.record["roots"], *self.record["edges"])]
        with np.errstate(all="ignore"):
            found = model.solved.likelihood.loglik(self.fitted.points(self.fitted.params), data).tolist()
            found += [loglik_at(edge, data) for edge in self.fitted.edges]
            lives = b_lives(self.fitted.working, self.fitted.points(self.fitted.params))
        then = np.array(
            [[root[life] for life in LIVES] for root in self.record["roots"]], dtype=float
        ).reshape(-1, 2)
        same_lives = np.isclose(lives, then, rtol=1e-6, atol=0) | np.isnan(then)
        if not (np.allclose(found, stored, rtol=1e-8, atol=1e-4) and (same_lives.all() or not model.has_cdf)):
            raise InputError(
                f"The code of {model.name} has changed since fit {self.job.fit_id} was made, and gives another "
                f"likelihood or other lives. Fit the data again, or restore the code. "
                f"`tracker audit {self.job.fit_id}` has its source."
            )

    def with_edges(self) -> Fitted:
        """`fitted`, sure to have its edges, which bounds need. The first rules stored none, so those are found now."""
        fitted = self.fitted
        if self.record["rules_version"] != FIRST_RULES:
            return fitted
        return replace(
            fitted, edges=named_edges(fitted.model, fitted.data, fitted.thresholds, self.job.own_seed)
        )

    def nested(self, others: Iterable[Self]) -> Self | None:
        """The first of the `others` that is nested in this fit by one step, if any.

        It has the same group, model and fixed values, but has ties, a component fewer or a share of 1.
        """
        model, data = self.fitted.model, self.fitted.data
        edges = (each for each in simpler_models.simpler(model, data) if each.kind in (FEWER, SHARE))
        simpler = [simpler_models.make(each, model) for each in edges]
        beside = [fit for fit in others if fit.record["group"] == self.record["group"]]
        tied = [
            fit for fit in beside if fit.job.plan.equal and replace(fit.job.plan, equal=()) == self.job.plan
        ]
        fewer = [fit for fit in beside if any(map(fit.fitted.model.same_as, simpler))]
        return next(iter(tied + fewer), None)

    def root(self, number: int | None) -> int:
        """The `number` of a root, once checked, or for None that of the chosen root. Raises `InputError` if there is
        none.
        """
        if number is not None:
            return numbered_in_fit(schema.roots, self.record["fit"], number, len(self.record["roots"]))
        if self.record["chosen"] is None:
            hint = " Name one with --root." if self.record["roots"] else ""
            raise InputError(f"Fit {self.record['fit']} has no chosen root ({self.record['verdict']}).{hint}")
        return int(self.record["chosen"])
