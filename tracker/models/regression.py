"""Regression of any parameter of any distribution on covariates: the distribution, and its geometry.

With `--regress volts=power:scale,shape`, the logs of a Weibull's scale and shape are each linear in the log of the
volts. A regressed parameter is replaced by coefficients, which are an intercept and a slope for each term. They act on
the parameter itself if it is real, on its log if it is positive, and on its logit if it is a share. For the weights of
a mixture they act on the log of each weight's ratio to the last, which has no coefficients.

The same numbers can be laid out as a table, with a row for each parameter of the distribution within. Its first column
holds the intercept, or the value of a parameter that is not regressed, and the other columns hold the slopes.
"""

from collections.abc import Collection, Hashable, Sequence
from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np
from scipy.special import expit, logit, softmax

from tracker.arrays import Floats, Ints, Mask
from tracker.data.observations import Covariates, Observations
from tracker.data.stack import Sample
from tracker.errors import InputError
from tracker.models import jets
from tracker.models.distribution import Distribution, Family, Leaf, Mapped
from tracker.models.factors import INTERCEPT, Factor, terms_of
from tracker.models.families import LocationScale
from tracker.models.geometry import ComposedGeometry, Labels
from tracker.models.jets import Jet, Jets
from tracker.models.likelihood import General
from tracker.models.model import EMPTY, FAR, Geometry
from tracker.models.parameters import Parameters
from tracker.models.vocabulary import Outcome, Parameter, Support

COLLAPSED = 1e-9  # of the data's span: the spread of a component whose line passes through its failures


def location_of(leaf: Leaf) -> int | None:
    """Return the column of the parameter that says where a leaf lies, if it has one."""
    stems = [each.stem for each in leaf.family.parameters]
    return None if leaf.family.location is None else leaf.first + stems.index(leaf.family.location)


def _dependent(inner: Distribution, factor: Factor) -> set[int]:
    """Return the columns of the parameters that get slopes on this factor."""
    parameters = Parameters(inner.parameters, {})
    leaves = [leaf for leaf in inner.leaves if leaf.family.parameters]
    if not factor.parameters:
        if lacking := [leaf.family for leaf in leaves if leaf.family.location is None]:
            raise InputError(
                f"{lacking[0].name} has no parameter named loc, mu or scale, so say which is to depend on "
                f"{factor.column}, as in --regress {factor.column}={factor.relation}:{lacking[0].parameters[0].stem}."
            )
        return {column for leaf in leaves if (column := location_of(leaf)) is not None}
    columns = {
        parameters.names.index(name) for each in factor.parameters for name in parameters.meant_by(each)
    }
    for *others, last in (weights.every.tolist() for weights in parameters.weights):
        if last in columns:  # it can change only as all the others do against it
            columns = columns.union(others) - {last}
    return columns


class Regression(Mapped):
    """A distribution in which some parameters are linear in the terms of its factors."""

    def __init__(self, inner: Distribution, factors: Sequence[Factor], centred: Collection[int] = ()) -> None:
        """The parameters in the columns `centred` have their intercepts where each term is at its mean, and not 0."""
        self.inner, self.factors = inner, tuple(factors)
        self.causes, self.competes = inner.causes, inner.competes
        self.keeps_interior_maximum = inner.keeps_interior_maximum
        self.means = np.array([mean for factor in factors for mean in factor.centres])
        self.is_centred = np.isin(np.arange(len(inner.parameters)), list(centred))
        self.domains = np.array([each.domain for each in inner.parameters])

        # A row for each parameter, and a column for each term.
        self.has_slope = np.zeros((len(inner.parameters), len(self.means)), dtype=bool)
        owners = [factor for factor in factors for _ in factor.names]
        for term, factor in enumerate(owners):
            self.has_slope[list(_dependent(inner, factor)), term] = True
        self.is_regressed = np.array(self.has_slope.any(axis=1))
        every = (weights.every for weights in Parameters(inner.parameters, {}).weights)
        # The columns of each mixture's weights, if any of them is regressed.
        self.mixtures = [columns for columns in every if self.is_regressed[columns].any()]
        for columns in self.mixtures:
            self.is_regressed[columns] = True

        self.locations = [column for leaf in inner.leaves if (column := location_of(leaf)) is not None]
        cells, self.parameters = zip(*self._coefficients(), strict=True)
        self.rows, self.slots = np.array(cells).T  # of each of its own parameters in the table
        self._own = [np.flatnonzero(self.rows == row).tolist() for row in range(len(inner.parameters))]
        self.shifts_only = (
            isinstance(inner, Family) and np.flatnonzero(self.is_regressed).tolist() == self.locations
        )
        self.accelerates = self.shifts_only and inner.positive and inner.leaves[0].family.is_ours
        self._terms: list[Floats] = []

    def _coefficients(self) -> list[tuple[tuple[int, int], Parameter]]:
        """List its own parameters, each with its cell in the table. Within a family, a regressed location comes first.

        A location's coefficients are named as `intercept` and `volts`, and any other's as `shape[intercept]` and
        `shape[volts]`.
        """
        records = self.inner.parameters
        taken = {INTERCEPT, *(records[row].stem.lower() for row in np.flatnonzero(~self.is_regressed))}
        terms = [name for factor in self.factors for name in factor.names]
        labels = [INTERCEPT, *(f"slope[{name}]" if name.lower() in taken else name for name in terms)]
        leading = {location_of(leaf): leaf.first - 0.5 for leaf in self.inner.leaves}
        baselines, found = [columns[-1] for columns in self.mixtures], []
        for row in sorted(
            range(len(records)), key=lambda row: leading.get(row, row) if self.is_regressed[row] else row
        ):
            stem, _, component = records[row]
            if not self.is_regressed[row]:
                found.append(((row, 0), records[row]))
            elif row not in baselines:
                for slot in [0, *(1 + np.flatnonzero(self.has_slope[row])).tolist()]:
                    name = labels[slot] if row in self.locations else f"{stem}[{labels[slot]}]"
                    found.append(((row, slot), Parameter(name, "real", component)))
        return found

    def coefficients(self, row: int) -> dict[int, str]:
        """Return the names of an inner parameter's coefficients, by their columns in the table."""
        return {int(self.slots[column]): self.parameters[column].name for column in self._own[row]}

    @property
    def kinds_of_unit(self) -> int:
        return self.inner.kinds_of_unit

    def of_causes(self, causes: Sequence[int]) -> Self:
        fewer = copy(self)
        fewer.inner = self.inner.of_causes(causes)
        return fewer

    def is_concave(self, data: Observations) -> bool:
        return self.shifts_only and isinstance(self.inner, LocationScale)

    # On jets, at the covariates that were given

    def given(self, covariates: Covariates) -> Self:
        bound = copy(self)
        bound._terms = terms_of(self.factors, covariates)
        return bound

    def _predictor(self, params: Jets, row: int) -> Jet:
        if not self._own[row]:
            return Jet(np.zeros((1, 1)))
        intercept, *slopes = self._own[row]
        total = params[intercept]
        for column in slopes:
            term = self.slots[column] - 1
            total += params[column] * (self._terms[term] - self.means[term] * self.is_centred[row])
        return total

    def inner_params(self, params: Jets) -> Jets:
        found = [self._predictor(params, row) for row in range(len(self._own))]
        for row in np.flatnonzero(self.is_regressed):
            if self.domains[row] == "positive":
                found[row] = jets.ExpOf(found[row])
            elif self.domains[row] == "unit":
                found[row] = jets.ExpOf(-jets.log_sum([jets.CERTAIN, -found[row]]))
        for rows in self.mixtures:
            total = jets.log_sum([found[row] for row in rows])
            for row in rows:
                found[row] = jets.ExpOf(found[row] - total)
        return found

    def centring(self, params: Jets) -> Jets:
        """Move the intercepts of the centred parameters, from where the terms are 0 to the terms' means."""
        moved = list(params)
        for column, (row, slot) in enumerate(zip(self.rows, self.slots, strict=True)):
            if slot and self.is_centred[row]:
                moved[self._own[row][0]] += params[column] * self.means[slot - 1]
        return moved

    # On plain arrays

    def uncentred(self, params: Floats) -> Floats:
        """The inverse of `centring`."""
        table = self.table(params)
        table[:, self.is_centred, 0] -= table[:, self.is_centred, 1:] @ self.means
        return table[:, self.rows, self.slots]

    def table(self, params: Floats) -> Floats:
        """Lay points out as tables, with axes (point, inner parameter, intercept or term)."""
        table = np.zeros((len(params), len(self.has_slope), 1 + len(self.means)))
        table[:, self.rows, self.slots] = params
        return table

    def at_terms(self, params: Floats, terms: Floats) -> Floats:
        """Return the inner parameters at each row of `terms`, with axes (point, condition, inner parameter)."""
        table = self.table(params)
        origins = table[:, :, 0] - table[:, :, 1:] @ self.means * self.is_centred
        values = origins[:, None] + terms @ table[:, :, 1:].transpose(0, 2, 1)
        for domain, inverse in (("positive", np.exp), ("unit", expit)):
            columns = self.is_regressed & (self.domains == domain)
            values[..., columns] = inverse(values[..., columns])
        for rows in self.mixtures:
            values[..., rows] = softmax(values[..., rows], axis=-1)
        return values

    def at_centre(self, params: Floats) -> Floats:
        return self.at_terms(params, self.means[None])[:, 0]

    def linked(self, inner: Floats) -> Floats:
        """Put the regressed ones among these inner parameters on the scales on which they are linear."""
        values = inner.copy()
        for domain, link in (("positive", np.log), ("unit", logit), ("weight", np.log)):
            columns = self.is_regressed & (self.domains == domain)
            values[:, columns] = link(inner[:, columns])
        return values

    def from_table(self, table: Floats) -> Floats:
        """The inverse of `table`. The coefficients of each weight are measured against those of the last."""
        table = table.copy()
        for rows in self.mixtures:
            table[:, rows] -= table[:, rows[-1:]]
        return table[:, self.rows, self.slots]

    def through(self, inner: Floats, slopes: Floats) -> Floats:
        """Return the points with these inner parameters at the centre, and these slopes by parameter and term."""
        slopes = slopes * self.has_slope
        intercepts = self.linked(inner) - slopes @ self.means * ~self.is_centred
        return self.from_table(np.concatenate([intercepts[:, :, None], slopes], axis=2))

    def terms_in(self, data: Observations) -> Floats:
        """Return the terms of the data, with axes (row, term)."""
        key = tuple((factor.column, factor.relation, *factor.levels) for factor in self.factors)
        return data.once(key, lambda: np.column_stack(terms_of(self.factors, data.covariates)))

    def extremes_of(self, data: Observations) -> Floats:
        """Return the terms of the few rows in which some term is least or greatest."""
        terms = self.terms_in(data)
        return terms[sorted({*terms.argmin(axis=0).tolist(), *terms.argmax(axis=0).tolist()})]


class RegressionGeometry(Geometry):
    """The geometry of a regression, from that of its `base` model at the centre and at the extremes of the covariates.

    Each slope is measured by what it does across its own covariate's range.
    """

    def __init__(self, regression: Regression, likelihood: General, base: ComposedGeometry) -> None:
        self.regression, self.likelihood, self.base = regression, likelihood, base
        parameters = likelihood.parameters
        spreads = [each for factor in regression.factors for each in factor.spreads]
        levers = np.where(
            regression.is_centred[:, None], spreads, np.maximum(np.abs(regression.means), spreads)
        )
        self._levers = np.column_stack([np.ones(len(levers)), levers])[regression.rows, regression.slots]
        self.labels = Labels(base.likelihood.parameters, base.leaves, self._marks(parameters))
        is_slope = (regression.slots > 0) & ~parameters.held
        counts = np.bincount(regression.rows, is_slope, len(regression.has_slope))
        self._slopes = [int(counts[leaf.columns].sum()) for leaf in base.leaves]

    def _marks(self, parameters: Parameters) -> list[Hashable]:
        """For each inner parameter, the terms that it has, and which of its coefficients are fixed or tied."""
        regression = self.regression
        marks: list[tuple[Hashable, ...]] = [() for _ in regression.has_slope]
        for name, row, slot in zip(parameters.names, regression.rows, regression.slots, strict=True):
            marks[row] += (slot, parameters.fixed.get(name), parameters.tie_of.get(name))
        for *others, last in regression.mixtures:
            is_free = not (parameters.held | parameters.follows)[np.isin(regression.rows, others)].any()
            # The last can trade places with a weight whose slopes all the others have too.
            fewest = min((marks[row] for row in others), key=len)
            if is_free and all(set(fewest) <= set(marks[row]) for row in others):
                marks[last] = fewest
        return list(marks)

    def inner_scales(self, inner: Floats, data: Observations) -> Floats:
        """Return the scales of inner parameters: those of the regressed ones in their logs or logits."""
        scales, regression = self.base.scales(inner, data), self.regression
        is_logged = regression.is_regressed & (regression.domains == "positive")
        scales[:, is_logged] /= inner[:, is_logged]
        scales[:, regression.is_regressed & np.isin(regression.domains, ["unit", "weight"])] = 1.0
        return scales

    def scales(self, params: Floats, data: Observations) -> Floats:
        return (
            self.inner_scales(self.regression.at_centre(params), data)[:, self.regression.rows] / self._levers
        )

    def _at_extremes(self, params: Floats, data: Observations) -> tuple[Floats, int]:
        """Return the inner parameters of each point at each extreme condition, and the number of those conditions."""
        inner = self.regression.at_terms(params, self.regression.extremes_of(data))
        return inner.reshape(-1, inner.shape[2]), inner.shape[1]

    def _meets_a_pole(self, params: Floats, leaf: Leaf, data: Observations) -> Mask:
        """Mark the points at which a failure lies beside a pole of this leaf's density, at its own condition."""
        exact = data.kinds["exact"]
        inner = self.regression.at_terms(params, self.regression.terms_in(data)[exact])[:, :, leaf.columns]
        if (corner := leaf.family.corner(inner.reshape(-1, inner.shape[2]))) is None:
            return np.zeros(len(params), dtype=bool)
        one, other = np.reshape(corner, (2, *inner.shape[:2])) - (data.lower[exact] - self.likelihood.origin)
        return (one * other <= 0).any(axis=1)

    def runaway(self, params: Floats, data: Observations) -> Ints:
        outcome = np.zeros(len(params), dtype=np.int64)
        (inner, count), ages = self._at_extremes(params, data), data.beyond(self.likelihood.origin)
        # Fixed values set lengths of their own, which may dwarf the span of the data.
        is_free = not self.likelihood.parameters.held.any()
        for leaf in self.base.leaves:
            view = ages.logged if leaf.family.logged else ages
            span = max(view.span, 1e-3) if leaf.family.logged else view.span
            loc, sigma = (each.reshape(-1, count) for each in leaf.family.place(inner[:, leaf.columns]))
            is_far = is_free & ~(np.maximum(np.abs(loc - view.ends[0]), sigma) < FAR * span)
            is_gone = is_far | np.reshape(
                leaf.family.at_a_limit(inner[:, leaf.columns]) | (loc.ravel() == np.inf), loc.shape
            )
            outcome[is_gone.any(axis=1)] = Outcome.DIVERGED
            is_narrow = sigma.min(axis=1) < COLLAPSED * span
            outcome[is_narrow] = Outcome.UNBOUNDED if data.census["exact"] else Outcome.DIVERGED
            if leaf.family.moving_end and leaf.family.is_ours:
                outcome[self._meets_a_pole(params, leaf, data)] = Outcome.UNBOUNDED
        base = self.base.likelihood.parameters
        shares = inner[:, base.columns("unit")]
        parts = np.column_stack([inner[:, base.columns("weight")], shares, 1 - shares])
        greatest = parts.reshape(len(params), count, parts.shape[1]).max(axis=1)
        outcome[(greatest * data.units < EMPTY).any(axis=1)] = Outcome.LEFT_DOMAIN
        return outcome

    def has_ridges(self, data: Observations) -> bool:
        """Collinear terms, and models that no data could identify, were refused before any work."""
        return False

    def _relabelled(self, params: Floats, sources: Floats) -> Floats:
        """Give each inner parameter the coefficients of the one whose column is in `sources`."""
        rows = sources.astype(np.int64)[:, :, None]
        return self.regression.from_table(np.take_along_axis(self.regression.table(params), rows, axis=1))

    def order(self, params: Floats) -> Floats:
        """Sort exchangeable components by their medians at the centre of the covariates."""
        if not self.labels.columns:
            return params
        inner = self.regression.at_centre(params)
        columns = np.tile(np.arange(inner.shape[1], dtype=float), (len(params), 1))
        return self._relabelled(params, self.labels.order(columns, self.base.medians(inner)))

    def arrangements(self, params: Floats) -> Floats:
        sources = self.labels.arrangements(np.arange(len(self.regression.has_slope), dtype=float))
        return self._relabelled(np.tile(params, (len(sources), 1)), sources)

    @property
    def exchangeable(self) -> list[Ints]:
        """With regressed weights, components trade places by more than an exchange of columns, so none is listed."""
        if self.regression.mixtures:
            return []
        rows = self.regression.rows
        return [
            np.array([np.flatnonzero(np.isin(rows, each)) for each in own]) for own in self.labels.columns
        ]

    def limits(self, data: Observations) -> Floats | None:
        if (ends := self.base.limits(data)) is None:
            return None
        ends[:, self.regression.is_regressed] = [[-np.inf], [np.inf]]
        return ends[:, self.regression.rows] if np.isfinite(ends).any() else None

    def irregularity(self, params: Floats) -> str | None:
        return self.base.irregularity(self.regression.at_centre(params[None])[0])

    @np.errstate(all="ignore")
    def supports(self, params: Floats, data: Sample) -> list[list[Support]]:
        """A component is as narrow as it is at any extreme condition, and is separate only if it is so at them all."""
        if len(self.base.leaves) == 1 or not len(params):
            return super().supports(params, data)
        inner, count = self._at_extremes(params, next(iter(data.for_each(1))))
        spreads, separate = (
            each.reshape(len(params), count, -1) for each in self.base.spreads_and_separation(inner)
        )
        failures, gains = self.likelihood.failures_and_gains(params, data)
        found = self.base.supports_from(
            failures, gains, spreads.min(axis=1), np.array(separate.all(axis=1)), data
        )
        return [
            [replace(each, slopes=slopes) for each, slopes in zip(row, self._slopes, strict=True)]
            for row in found
        ]
