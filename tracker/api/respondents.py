"""Who answers a question put to a stored fit: its chosen root and the rivals, one root, or an edge."""

from collections.abc import Sequence
from dataclasses import dataclass

from tracker.batches.stored import Stored
from tracker.fitting import cautions
from tracker.fitting.answering import answering
from tracker.inference.bounding import weibayes
from tracker.inference.fitted import Fitted
from tracker.models.formula import as_formula
from tracker.roots.choose import FIRST_RULES
from tracker.store.records.roots import Answering, RootRecord

NO_FAILURES = "no-failures"


@dataclass(frozen=True)
class Respondent:
    fitted: Fitted
    root: int | None
    role: RootRecord | str  # the root's record, or else the kind of thing that answers
    notes: Sequence[str] = ()
    whole: Fitted | None = None  # the fit that was asked, where this simpler one answers for it

    @property
    def keys(self) -> Answering:
        root = None if isinstance(self.role, str) else self.role
        return {
            "root": root["root"] if root else None,
            "kind": root["kind"] if root else str(self.role),
            "chosen": bool(root and root["chosen"]),
            "rival": bool(root and root["rival"]),
            "spurious": bool(root and root["spurious"]),
        }

    @property
    def formula(self) -> str:
        model = self.fitted.model
        return model.name if model.factors else as_formula(model.name, model.components)


def respondents(stored: Stored, root: int | None, method: str) -> list[Respondent]:
    record, fitted = stored.record, stored.fitted
    notes = [f"Fit {record['fit']} is retracted: {gone['reason']}"] if (gone := record["retracted"]) else []
    if root is None and record["chosen"] is None:
        if weibayes.applies(fitted.model, fitted.data):
            return [Respondent(fitted, None, NO_FAILURES, notes)]
        if source := answering(fitted, stored.job.problem().seed):
            notes.append(cautions.from_an_edge(fitted, source))
            return [Respondent(source, source.chosen, "edge", notes, None if source is fitted else fitted)]
    numbers = fitted.contenders if root is None and record["chosen"] else [stored.root(root)]
    fitted = fitted if method == "wald" else stored.with_edges()
    notes += cautions.of_older_rules(fitted) if record["rules_version"] == FIRST_RULES else []
    notes += cautions.of_the_verdict(fitted)
    return [Respondent(fitted, each, record["roots"][each - 1], notes) for each in numbers]
