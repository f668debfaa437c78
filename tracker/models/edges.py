"""The simpler models to which a model's likelihood tends at the boundaries of its parameters."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tracker.data.observations import Observations
from tracker.errors import InputError
from tracker.models import assembly, catalog, formula, power_law
from tracker.models.assembly import LOCATION, Fixed
from tracker.models.distribution import Family, Place
from tracker.models.factors import INTERCEPT
from tracker.models.formula import Formula
from tracker.models.model import Model
from tracker.models.parameters import Ties
from tracker.models.sharp_families import Corner
from tracker.models.suggestion import formula_of
from tracker.models.threshold_families import THRESHOLD, Weibull3
from tracker.models.vocabulary import CORNER, DECLARED, EARLY, FEWER, NEVER, SHARE, STEEPER, Parameter

LONG_BEFORE = 1e-6  # of the age at the first inspection: where the units that had failed by then are put


class Simpler(NamedTuple):
    """A simpler model at one boundary of another, in the terms of a request. `make` turns it into a `Model`."""

    kind: str  # one of the kinds of edge in `vocabulary.py`
    name: str  # as --model takes it
    fix: Fixed
    components: int = 1  # as --components takes it, where the name does not say
    stand_in: Fixed = {}  # more values to fix, which put a component where the data cannot see it

    @property
    def identity(self) -> str:
        """What is equal for equal models, by whichever boundary they are reached."""
        return repr((self.kind if self.kind in DECLARED else None, *self[1:]))


class _Node(NamedTuple):
    """A formula that carries its fixed values, so that they follow their components when those are renumbered."""

    name: str
    parts: tuple["_Node", ...]
    fixed: Fixed  # by stem: a family's parameters or a limit's share, and its weight within a mixture
    stand_in: Fixed = {}
    family: Family | None = None  # of a node without parts
    causes: tuple[str, ...] = ()

    @property
    def formula(self) -> Formula:
        return Formula(self.name, tuple(part.formula for part in self.parts), self.causes)

    def weighing(self, weight: float | None) -> "_Node":
        """The same node with this fixed weight, or with a free weight for None."""
        own = {stem: value for stem, value in self.fixed.items() if stem != "weight"}
        return self._replace(fixed=own if weight is None else {**own, "weight": weight})


def _paths(name: str, count: int, path: tuple[int, ...]) -> list[tuple[int, ...]]:
    """The component numbers of a node's parts. The part of a limited population has no number of its own."""
    return [path] if name == catalog.LIMITED else [(*path, number + 1) for number in range(count)]


def _node(written: Formula, model: Model, path: tuple[int, ...] = (), mixed: bool = False) -> _Node:
    """Attach the model's fixed values to its formula. `mixed` says whether this part is a component of a mixture."""
    name, parts, _ = written
    stems = ["weight"] if mixed else []
    if name == catalog.LIMITED:
        stems.append("share")
    family = None if parts else catalog.family(name, model.other_families)
    if family:
        stems += [each.stem for each in family.parameters]
    values = {stem: model.parameters.fixed.get(Parameter(stem, "real", path).name) for stem in stems}
    below = zip(parts, _paths(name, len(parts), path), strict=False)
    return _Node(
        name,
        tuple(_node(part, model, own, name == catalog.MIXTURE) for part, own in below),
        {stem: value for stem, value in values.items() if value is not None},
        family=family,
        causes=written.causes,
    )


def _by_name(node: _Node, field: str, path: tuple[int, ...] = ()) -> dict[str, float]:
    """Collect the `fixed` or the `stand_in` values of a tree, by their parameters' full names."""
    values = {Parameter(stem, "real", path).name: value for stem, value in getattr(node, field).items()}
    for part, own in zip(node.parts, _paths(node.name, len(node.parts), path), strict=False):
        values |= _by_name(part, field, own)
    return values


def _can_recede(node: _Node) -> bool:
    """Whether the fixed values let a component move beyond all the data, so that it fails no unit."""
    if node.name == catalog.LIMITED and "share" not in node.fixed:
        return True
    if node.family is None:
        return all(map(_can_recede, node.parts))
    return node.fixed.keys() <= {"weight", node.family.width}


def _without(node: _Node, place: int, mass: float = 1.0) -> _Node:
    """The node without one part. The others' fixed weights are divided by `mass`, which they had to share."""
    others = node.parts[:place] + node.parts[place + 1 :]
    if len(others) == 1:
        return others[0].weighing(None)
    scaled = (
        each.weighing(each.fixed["weight"] / mass) if "weight" in each.fixed else each for each in others
    )
    return _Node(node.name, tuple(scaled), {})


def _can_vanish(node: _Node, place: int) -> bool:
    """Whether a component of a mixture can empty, or else become its only fellow."""
    part, others = node.parts[place], node.parts[:place] + node.parts[place + 1 :]
    if "weight" not in part.fixed and any("weight" not in other.fixed for other in others):
        return True
    alike = len(others) == 1 and others[0].name == part.name and not part.parts
    return alike and part.weighing(None).fixed.items() <= others[0].fixed.items()


def first_inspection(data: Observations, floor: float | None) -> float | None:
    """Return the earliest age by which some units had failed, with nothing to say how long before; None if none had.

    `floor` is the least possible value, if there is one. A lower bound at the floor says nothing.
    """
    rows = (data.lower <= (-np.inf if floor is None else floor)) & np.isfinite(data.upper)
    return float(data.upper[rows].min()) if rows.any() else None


def _long_before(part: _Node, model: Model, data: Observations) -> _Node | None:
    """The component with stand-in values that make it fail long before the first inspection, if it can."""
    first, family = first_inspection(data, model.needs.above), part.family
    if first is None or family is None or family.leans or not _can_recede(part):
        return None
    if family.logged:
        earliest = min(first, data.ends[data.ends > model.origin][0]) - model.origin
        loc, sigma = np.log([earliest * LONG_BEFORE]), 0.1
    else:
        loc, sigma = data.ends[:1] - 100 * data.span, data.span / 10
    values = family.placed(Place(loc, np.array([sigma])), np.zeros(1))
    pairs = zip(family.parameters, values, strict=True)
    own = {each.stem: float(f"{value[0]:.3g}") for each, value in pairs if each.stem not in part.fixed}
    return part._replace(stand_in=own)


def _of_mixture(node: _Node, place: int, model: Model, data: Observations) -> Iterator[tuple[str, _Node]]:
    """The boundaries at which one component of a mixture vanishes, never fails, or has failed before any inspection."""
    part, others = node.parts[place], node.parts[:place] + node.parts[place + 1 :]
    if _can_vanish(node, place):
        yield FEWER, _without(node, place)
    weights = [other.fixed.get("weight") for other in others]
    left = sum(filter(None, weights)) if all(weights) else None
    share = 1 - part.fixed["weight"] if "weight" in part.fixed else left
    if data.census["right"] and _can_recede(part) and (share or not any(weights)):
        inner = _without(node, place, share or 1.0)
        yield NEVER, _Node(catalog.LIMITED, (inner,), {"share": share} if share else {})
    if (early := _long_before(part, model, data)) is not None:
        yield EARLY, _Node(node.name, (early, *others), {})


def _steps(node: _Node, model: Model, data: Observations) -> Iterator[tuple[str, _Node]]:
    """Each kind of boundary that one step reaches, with the tree there. That tree's root has lost its own weight."""
    # Where only failures can be seen, every share of the whole population fits alike, and 1 is no edge.
    hidden = np.isfinite(data.window[1]).all() and str(node.formula) == model.name
    if node.name == catalog.LIMITED and "share" not in node.fixed and not hidden:
        yield SHARE, node.parts[0]
    for place, part in enumerate(() if node.formula.per_cause else node.parts):
        if node.name == catalog.MIXTURE:
            yield from _of_mixture(node, place, model, data)
        elif node.name == catalog.COMPETING and _can_recede(part):
            yield FEWER, _without(node, place)
        for kind, less in _steps(part, model, data):
            less = less.weighing(part.fixed.get("weight"))
            yield kind, node._replace(parts=(*node.parts[:place], less, *node.parts[place + 1 :]))


def _of_composition(written: Formula, model: Model, data: Observations) -> Iterator[Simpler]:
    fixed = model.parameters.fixed
    origin = {LOCATION: fixed[LOCATION]} if LOCATION in fixed else {}
    for kind, node in _steps(_node(written, model), model, data):
        with suppress(InputError):  # it has a plainer name, under which it is reached another way
            name = str(formula_of(str(node.formula), model))
            own = (
                {k: v for k, v in fixed.items() if k != "share"} if model.causes else _by_name(node, "fixed")
            )
            yield Simpler(kind, name, own | origin, stand_in=_by_name(node, "stand_in"))
    for each in model.parameters if model.causes else ():
        if each.stem == "share" and each.component and each.name not in fixed:
            yield Simpler(SHARE, str(written), {**fixed, each.name: 1.0})


def _of_family(name: str, fixed: Fixed, data: Observations) -> Iterator[Simpler]:
    """The limits that a family declares. Other fixed values could put them out of reach, and are left to the scan."""
    for law in catalog.family(name).limit_laws:
        kept = {key: value for key, value in fixed.items() if key in (LOCATION, *law.keeps)}
        if fixed in (kept, {**law.at, **kept}) and law.exists(data):
            yield Simpler(law.kind, name if law.kind in DECLARED else law.family.name, {**law.at, **kept})


def corner_side(model: Model) -> int | None:
    """Return 1 if the model's shape 1 corner lies below the data, and -1 if above.

    It is None unless the model is one family that has such a corner, with nothing fixed.
    """
    if not isinstance(model.distribution, Family) or model.parameters.fixed:
        return None
    laws = model.distribution.limit_laws
    return next(
        (law.family.side for law in laws if law.kind == CORNER and isinstance(law.family, Corner)), None
    )


def threshold_at_first_failure(data: Observations) -> Simpler | None:
    """Return the Weibull whose threshold is short of the first failure by about the gap to the second.

    Values that tie are rounded, and half that gap then takes in all that the first could stand for. With fewer
    than two distinct exact values there is no gap, and the result is None.
    """
    exact = data.kinds["exact"]
    if len(failures := np.unique(data.lower[exact])) < 2:
        return None
    first, gap = float(failures[0]), float(failures[1] - failures[0])
    gap /= 2 if data.count[exact & (data.lower == first)].sum() > 1 else 1
    threshold = round(first - gap, 1 - int(np.floor(np.log10(gap))))
    return Simpler(STEEPER, Weibull3.name, {THRESHOLD.stem: threshold})


def _with_the_same_map(model: Model, data: Observations) -> Iterator[Simpler]:
    """The simpler structures of a model with ties or slopes, which keep those.

    They can be kept only where they are named without numbers, since components are numbered anew. Any other edge of
    such a model is left to the scan.
    """
    plain, parameters = model.base or model, model.parameters
    if model.distribution is None:
        return
    written = formula_of(formula.as_formula(model.name, model.components), model)
    if not written.parts:
        return
    named = [*parameters.equal, *(name for factor in model.factors for name in factor.parameters)]
    stems = {each.stem.lower() for each in (*parameters, *plain.parameters)}
    if parameters.fixed != plain.parameters.fixed or not stems.issuperset(map(str.lower, named)):
        return
    leaves = model.distribution.leaves
    can_recede = {INTERCEPT, *(leaf.family.location for leaf in leaves)}.isdisjoint(parameters.equal)
    for less in _of_composition(written, plain, data):
        # A cause's share of 1 is a fixed value, which no coefficient can stand for.
        keeps_shares = not (model.causes and model.factors)
        is_reached = can_recede or less.kind == SHARE or (less.kind == FEWER and written.repeated)
        if less.kind != EARLY and is_reached and (keeps_shares or less.fix == parameters.fixed):
            yield less


def _mapped_as(parent: Model, make_base: Callable[[Fixed, Ties], Model], fix: Fixed) -> Model:
    """Make a simpler model with those of its parent's ties and slopes for which it still has the parameters."""
    stems, factors = {each.stem.lower() for each in make_base(fix, ()).parameters}, []
    for factor in parent.factors:
        kept = [name for name in factor.parameters if name.lower() in stems]
        if kept or not factor.parameters:
            factors.append(replace(factor, parameters=kept))

    def made(ties: Ties) -> Model:
        return assembly.regressed(make_base, factors, fix, ties) if factors else make_base(fix, ties)

    records = made(()).parameters
    alike = (tuple(each.name for each in records if each.stem == stem) for stem in parent.parameters.equal)
    return made(tuple(tie for tie in alike if len(tie) > 1))


def _every(model: Model, data: Observations) -> Iterator[Simpler]:
    fixed = model.parameters.fixed
    shared: Fixed = {name: fixed[name] for name in ("shape", "scale", power_law.REFERENCE) if name in fixed}
    if model.name == catalog.POWER_LAW:
        if model.components > 1 and fixed == shared:
            yield Simpler(FEWER, model.name, shared, model.components - 1)
    elif model.name == catalog.PERTURBED and not model.factors:
        if "phi" not in fixed:
            yield Simpler(FEWER, "weibull", shared)
    elif model.base is not None or model.parameters.ties:
        yield from _with_the_same_map(model, data)
    elif model.distribution is not None:
        written = formula_of(formula.as_formula(model.name, model.components), model)
        if written.parts:
            yield from _of_composition(written, model, data)
        elif not model.other_families:
            yield from _of_family(written.name, fixed, data.beyond(model.origin))


def simpler(model: Model, data: Observations) -> list[Simpler]:
    """List the simpler models that the fixed values and these data let this model tend to, each once."""
    found: dict[str, Simpler] = {}
    for each in _every(model, data):
        law = each.kind if each.kind in DECLARED else None
        found.setdefault(repr((each.name, law, sorted(each.fix.items()), bool(each.stand_in))), each)
    return list(found.values())


def make(less: Simpler, parent: Model) -> Model:
    """Make the model that `less` describes at a boundary of `parent`, with its stand-in values fixed."""
    name, fix = less.name, {**less.fix, **less.stand_in}
    if less.kind in DECLARED:
        law = next(each for each in catalog.family(name).limit_laws if each.kind == less.kind)
        return assembly.of_limit_law(law, fix)
    if parent.name == catalog.POWER_LAW:
        return power_law.power_law_model(less.components, fix, parent.factors)

    def make_base(fixed: Fixed, ties: Ties) -> Model:
        return assembly.composed(formula_of(name, parent), fixed, parent.causes, parent.other_families, ties)

    return (
        _mapped_as(parent, make_base, fix) if parent.factors or parent.parameters.ties else make_base(fix, ())
    )
