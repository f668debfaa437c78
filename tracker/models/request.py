"""A model as the user asks for it, checked and made. Nothing here imports a user's code: it must be handed in."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

from tracker import limits
from tracker.data.needs import Needs
from tracker.data.observations import COVARIATE, Observations
from tracker.errors import InputError, pick
from tracker.methods import Method, OwnCode, references_in, require_supplied
from tracker.models import assembly, catalog, factors, formula, parameters, power_law, regression_checks
from tracker.models.assembly import CUTOFF, LOCATION, Fixed
from tracker.models.distribution import Distribution, Family
from tracker.models.factors import Factor, wanted
from tracker.models.family_checks import require_identifiable
from tracker.models.formula import Formula
from tracker.models.model import Model
from tracker.models.parameters import Ties
from tracker.models.power_law import MOST_GROUPS, REFERENCE
from tracker.models.regression import Regression
from tracker.models.structures import SHARE
from tracker.models.suggestion import Refusal, Suggestion
from tracker.models.threshold_families import THRESHOLD
from tracker.models.user import UserModel, own_model
from tracker.models.user_family import FAMILY, find_family

_ANY_CAUSES = ("1", "2")  # stand-ins, until the data are known


@dataclass(frozen=True)
class ModelRequest:
    """A model in the user's words, which can be checked before any data are read.

    `needs` says what to read, `for_data` adds what the data decide, and `make` returns the `Model`. Each raises
    an `InputError` for a request that cannot be met. `own` holds the user's code.
    """

    name: str
    components: int = 1
    fix: Mapping[str, object] = field(default_factory=dict)
    regress: Mapping[str, str] = field(default_factory=dict)  # the relation of each column
    own: OwnCode = field(default_factory=dict)
    # What `for_data` learns.
    causes: Sequence[str] = ()
    factors: Sequence[Factor] = ()
    equal: Sequence[str] = ()  # the names in each tie

    @cached_property
    def _formula(self) -> Formula | None:
        """The parsed name; None for a user's whole likelihood, which is a `tracker.Model`."""
        words = references_in(str(self.name), is_formula=True)
        require_supplied({word: "--model" for word in words if FAMILY.is_own(word)}, self.own)
        if self.name in self.own and isinstance(self.own[self.name].value, UserModel):
            return None
        parsed = formula.parse(self.name, self.own)
        return parsed.for_causes(self.causes) if self.causes else parsed

    @cached_property
    def _others(self) -> list[Family]:
        """The families in the formula that are the user's or SciPy's."""
        names = self._formula.families if self._formula else []
        return [find_family(name, self.own) for name in names if name not in catalog.NAMES]

    def _distribution(self, causes: Sequence[str]) -> Distribution:
        assert self._formula is not None
        return assembly.distribution_of(self._formula, causes, self._others)

    def methods(self) -> list[Method]:
        """List the families of the model, or else the whole model, as the registry has them."""
        return [
            FAMILY.find(name, self.own) for name in (self._formula.families if self._formula else [self.name])
        ]

    @property
    def _per_cause(self) -> bool:
        return self._formula is not None and any(each.per_cause for each in self._formula.within())

    @property
    def _is_power_law(self) -> bool:
        return self._formula is not None and self._formula.name == catalog.POWER_LAW

    @property
    def depends_on_data(self) -> bool:
        """Whether the model can be made only after `for_data`."""
        return bool(self.regress) or self._per_cause or self._is_power_law

    @property
    def most_components(self) -> int:
        """The largest number that --components can give this model."""
        if self._formula is None or self._formula.parts:
            return 1
        if (name := self._formula.name) in catalog.FAMILIES or self._others:
            return limits.COMPONENTS if catalog.family(name, self._others).mixes else 1
        return MOST_GROUPS if name == catalog.POWER_LAW else 1

    def _without_covariates(self, fixed: Fixed, ties: Ties) -> Model:
        count = 1
        if self.most_components > 1:
            count = limits.whole(
                f"The number of {self.name} components", self.components, 1, self.most_components
            )
        if self._formula is None:
            model = own_model(self.own[self.name], fixed, ties)
        elif self._is_power_law:
            model = power_law.power_law_model(count, fixed, self.factors)
        elif self._formula.name == catalog.PERTURBED:
            model = assembly.perturbed(fixed)
        else:
            whole = self._formula if self._formula.parts else formula.mixture_of(self._formula.name, count)
            model = assembly.composed(whole, fixed, self.causes or _ANY_CAUSES, self._others, ties)
        if self.components not in (1, model.components) and not (self._per_cause and not self.causes):
            if self._formula and self._formula.parts:
                raise InputError(f"{self._formula} names its own components, so leave out --components.")
            raise InputError(
                f"{self.name} has one component, not {self.components!r}. Leave out --components."
            )
        return model

    def _assembled(self, fixed: Fixed, ties: Ties = ()) -> Model:
        """The model with these checked values. Until its data are known, a regression is without its covariates."""
        if self.regress and self._formula is None:
            raise InputError(
                f"--regress needs a family or a structure, and {self.name} is a whole likelihood. Let its loglik read "
                "the covariate, or write it as a tracker.Family."
            )
        if self.regress and self._is_power_law:
            raise InputError(
                "The power-law has its own covariate, so leave out --regress, or give --model weibull."
            )
        if self.regress and self.factors:
            return assembly.regressed(self._without_covariates, self.factors, fixed, ties)
        return self._without_covariates(fixed, ties)

    def _constants(self) -> list[str]:
        """The names that `fix` may give beside those of parameters."""
        if self._formula is None:
            return []
        if self._is_power_law:
            return [REFERENCE] if self.components == 1 else []
        if self._formula.name == catalog.PERTURBED:
            return [CUTOFF]
        distribution = self._distribution(_ANY_CAUSES)
        is_taken = LOCATION in (
            name.lower() for name in (*self.regress, *(each.stem for each in distribution.parameters))
        )
        return [LOCATION] if distribution.positive and not is_taken else []

    def identity(self) -> tuple[str, int]:
        """Return the model's name and number of components, which are the same however the request spells them."""
        model = self._assembled({})
        return model.name, model.components

    def fixable(self) -> list[str]:
        """List every name that `fix` may hold."""
        return list(self._fixable(self._assembled({})))

    def _fixable(self, model: Model) -> dict[str, list[str]]:
        """The parameters that each name in `fix` holds. A name without its number stands for every component's."""
        own = {name: [name] for name in [*model.parameters.names, *self._constants()]}
        stems = dict.fromkeys(each.stem for each in model.parameters if each.stem not in own)
        return own | {stem: [each.name for each in model.parameters if each.stem == stem] for stem in stems}

    def _fixed(self, model: Model) -> Fixed:
        """The checked values of `fix`, by parameter. A component's own value overrides one for all components."""
        fixable = self._fixable(model)
        given = {pick("parameter", key, fixable): value for key, value in self.fix.items()}
        general_first = sorted(given, key=lambda key: key in fixable[key])
        return {name: _checked(model, name, given[key]) for key in general_first for name in fixable[key]}

    def _ties(self, model: Model) -> Ties:
        """The checked ties."""
        if not self.equal:
            return ()
        if model.distribution is not None and (
            self._is_power_law or (model.components == 1 and not model.factors)
        ):
            raise InputError(
                f"--equal ties the parameters of different components, and {model.name} has none that can be tied."
            )
        return parameters.checked_ties(
            model.parameters, [each for text in self.equal for each in _by_coefficient(model, text)]
        )

    def can_tie(self, names: str) -> bool:
        """Whether the model has all the parameters in one text of --equal, and two or more of them."""
        own = self._assembled({}).parameters
        with suppress(InputError):
            return len({each for name in parameters.names_in(names) for each in own.meant_by(name)}) > 1
        return False

    def needs(self) -> Needs:
        """Return what the model asks of data that are yet to be read. Names in `fix` that it lacks are passed over."""
        origins = {LOCATION, THRESHOLD.stem} & set(self.fixable())
        given = {
            name: limits.real(name, value)
            for key, value in self.fix.items()
            if (name := key.lower()) in origins
        }
        needs = self._assembled(given).needs
        return replace(needs, covariates=wanted(self.regress))

    def for_data(self, data: Observations, drawn: bool = False) -> Self:
        """Complete the request with the causes or the factors in these data, and refuse data that cannot fit it.

        Of data that are `drawn` at random, only the design is judged, and not which units happened to fail.
        """
        if self._is_power_law:
            return replace(self, factors=factors.factors_in(data.covariates, {COVARIATE: "power"}))
        request = self._with_causes(data, drawn) if self._per_cause else self
        if not self.regress:
            return request
        found = factors.factors_in(data.covariates, self.regress)
        asked = replace(Suggestion.of(request._assembled({})), fix=self.fix, equal=self.equal)
        regression_checks.require_distinct(asked, found, data)
        if not drawn:
            regression_checks.require_failures(asked, found, data)
        return replace(request, factors=found, regress={each.column: each.asked for each in found})

    def _with_causes(self, data: Observations, drawn: bool) -> Self:
        assert self._formula is not None
        if len(data.causes) < 2:
            raise Refusal(
                f"The only cause in the data is {', '.join(data.causes)}, so nothing competes with it. "
                "It can still be estimated",
                self._for_one_cause(self._formula),
            )
        if not drawn:
            _require_own_failures(data)
        leaves = self._distribution(data.causes).leaves
        limits.whole(
            f"The number of components of {self._formula} on these data", len(leaves), 2, limits.COMPONENTS
        )
        bounded = [leaf.family.name for leaf in leaves if leaf.family.moving_end]
        if data.has_intervals and bounded:
            raise InputError(
                f"Failures in intervals are shared among their causes by an integral, which is not accurate where "
                f"the support moves, as that of {bounded[0]} does. Choose a family with a fixed support."
            )
        return replace(self, name=str(self._formula.for_causes(data.causes)), causes=data.causes)

    def _for_one_cause(self, whole: Formula) -> Suggestion:
        """The model to suggest in place of competing risks when the data name only one cause."""
        part = next(each for each in whole.within() if each.per_cause).parts[0]
        if whole.name == catalog.LIMITED and catalog.LIMITED not in (each.name for each in part.within()):
            part = Formula(catalog.LIMITED, (part,))
        fixable = ModelRequest(str(part), own=self.own).fixable()
        # The first number in a name is that of the cause.
        fix = {re.sub(r"(?<=[a-z])1(_|$)", "", key.lower()): value for key, value in self.fix.items()}
        return Suggestion(str(part), fix={name: value for name, value in fix.items() if name in fixable})

    def make(self) -> Model:
        """Return the model, after checking the fixed values and that they leave something to fit."""
        model = self._assembled({})
        if self.fix or self.equal:
            ties, fixed = parameters.without_fixed(
                model.parameters.records, self._ties(model), self._fixed(model)
            )
            model = self._assembled(fixed, ties)
        if CUTOFF in self._constants() and CUTOFF not in model.parameters.fixed:
            raise InputError(f"{model.name} needs the end of its uniform part: add --fix cutoff=S.")
        for _, free, mass in model.parameters.weights:
            can_sum_to_one = mass > 0 if free.size else abs(mass) <= 1e-9
            if not can_sum_to_one:
                raise InputError(
                    "The weights must sum to 1. Fix all but one of them, and leave that one some room."
                )
        if not model.parameters.free:
            raise InputError("Every parameter is fixed, so there is nothing to fit.")
        require_identifiable(model)
        return model


def _by_coefficient(model: Model, text: str) -> list[str]:
    """Restate a tie of regressed parameters as one tie of their intercepts, and one of each of their slopes."""
    if model.base is None or not isinstance(model.distribution, Regression):
        return [text]
    inner = model.base.parameters
    try:
        names = [name for each in parameters.names_in(text) for name in inner.meant_by(each)]
    except InputError:  # it names coefficients
        return [text]
    first, *others = (model.distribution.coefficients(inner.names.index(name)) for name in names)
    if not all([first, *others]):
        raise InputError(
            f"--equal {text} names the last weight, which has no coefficients since the others are measured "
            "against it. Tie only weights other than the last."
        )
    if not others or any(each.keys() != first.keys() for each in others):
        raise InputError(f"--equal {text} needs two parameters or more, which depend on the same covariates.")
    return [",".join(each[slot] for each in (first, *others)) for slot in first]


def _require_own_failures(data: Observations) -> None:
    """Only the assumed form of its law would tell a cause that is always masked from its fellow suspects."""
    sure = [name for place, name in enumerate(data.causes) if data.surely_failed_by(place)]
    if suspected := [name for name in data.causes if name not in sure]:
        others = f" The other causes ({', '.join(sure)}) can still be estimated." if sure else ""
        raise InputError(
            f"No failure is put down to {' or '.join(suspected)} alone, and a cause with no failures of its own "
            f"cannot be estimated.{others} Give one name to causes that are never told apart."
        )


def _checked(model: Model, name: str, value: object) -> float:
    if name not in model.parameters.names:
        return parameters.within_domain(name, "positive" if name in (CUTOFF, REFERENCE) else "real", value)
    parameter = model.parameters[name]
    if parameter[:2] == SHARE[:2] and model.mixing and limits.real(name, value) == 1:
        return 1.0  # every unit can fail
    return parameters.within_domain(name, parameter.domain, value)


def make_model(
    name: str, components: int = 1, fix: Mapping[str, object] | None = None, own: OwnCode | None = None
) -> Model:
    """Make a model that does not depend on its data, such as `make_model("weibull", 2, {"shape1": 1})`."""
    return ModelRequest(name, components, fix or {}, own=own or {}).make()
