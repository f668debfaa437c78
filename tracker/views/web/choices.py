"""What an engineer chooses on an upload's page. It is all in the page's address, so Back undoes a step."""

from typing import Any, NamedTuple
from urllib.parse import urlencode

from tracker.errors import InputError, pick
from tracker.reading.dataset import Upload
from tracker.reading.options import Reading
from tracker.views.web.fields import FitFields, ReadingFields, SearchFields


class Structure(NamedTuple):
    formula: str  # with a place for the family
    words: str


FAMILY, SINGLE = "weibull", "single"
STRUCTURES = {
    SINGLE: Structure("{0}", "One population"),
    "mixture-2": Structure("mixture({0}, {0})", "Mixture of 2 populations"),
    "mixture-3": Structure("mixture({0}, {0}, {0})", "Mixture of 3 populations"),
    "causes": Structure("competing({0})", "Competing modes, named in a column"),
    "competing": Structure("competing({0}, {0})", "2 competing modes, not recorded"),
    "limited": Structure("limited({0})", "Limited: only a share can fail"),
    "defects": Structure("competing(limited({0}), {0})", "Early defects beside wear-out"),
}


class Choices(SearchFields, ReadingFields):
    family: str = FAMILY
    structure: str = SINGLE
    formula: str | None = None  # in place of those two
    regress: list[str] = []
    seen: str | None = None  # a digest of the reading that the page showed

    @property
    def model(self) -> str:
        structure = STRUCTURES[pick("structure", self.structure, STRUCTURES)]
        if self.formula and (self.family, self.structure) != (FAMILY, SINGLE):
            raise InputError(
                "Both a formula and a distribution or structure are chosen. Empty the formula, "
                f"or set those two back to {FAMILY} and one population."
            )
        return self.formula or structure.formula.format(self.family)

    def of(self, upload: Upload) -> FitFields:
        shared = self.model_dump(include=set(FitFields.model_fields))
        return FitFields(data=upload, model=self.model, **shared)

    def link(self, reading: Reading) -> str:
        """To the same page, with the same model, and the file read in this way."""
        others: dict[str, Any] = self.model_dump(
            exclude={"seen", *ReadingFields.model_fields}, exclude_defaults=True
        )
        return "?" + urlencode(reading.given | others, doseq=True)
