"""A model: a few small parts, each of which answers one kind of question. `assembly.py` puts them together."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from tracker.arrays import Floats, Ints
from tracker.data.needs import Needs
from tracker.data.observations import Observations
from tracker.data.sample import Sample
from tracker.data.stack import Alike
from tracker.models import jets
from tracker.models.advice.ending import Advice
from tracker.models.curves import Curves
from tracker.models.derivatives import Derivatives, jacobian_of
from tracker.models.factors import Factor
from tracker.models.geometry.geometry import Geometry
from tracker.models.jets import Jets
from tracker.models.likelihood import General, Likelihood
from tracker.models.parameters import Parameters
from tracker.models.starts.extreme_value import GevStarts
from tracker.models.starts.starts import Starts


@dataclass(frozen=True)
class WorkingForm:
    """The same distributions in other parameters, in which the likelihood is easier to climb."""

    model: "Model"
    forward: Callable[[Jets], Jets]  # to that model's parameters
    outward: Callable[[Floats], Floats]  # and back

    def inward(self, params: Floats) -> Floats:
        moved = params.copy()
        for column, each in enumerate(self.forward(jets.constants(params))):
            moved[:, column] = each.value[:, 0]
        return moved

    def jacobian(self, params: Floats) -> Floats:
        """The derivatives of `inward`."""
        return jacobian_of(self.forward(jets.variables(params)), *params.shape)


@dataclass(frozen=True, eq=False)
class Model:
    """It holds no observations. A part that is None is a capability that this model lacks."""

    name: str
    components: int
    parameters: Parameters
    needs: Needs
    likelihood: Likelihood
    curves: Curves
    geometry: Geometry
    starts: Starts
    advice: Advice
    has_cdf: bool = True
    origin: float = 0.0  # from which positive values are measured
    factors: tuple[Factor, ...] = ()  # the covariates on which life depends
    causes: tuple[str, ...] = ()  # those of the data, a component each
    mixing: General | None = None  # for EM and memberships
    working: WorkingForm | None = None
    extreme_value: GevStarts | None = None  # for Hirose's solvers, which move along k
    in_scales: Callable[[Floats, Sample], tuple[Derivatives, Floats]] | None = None  # `Surface`'s shortcut
    # `geometry.runaway` for points that each have their own sample, if stacking those changes no bit of a search.
    strays: Callable[[Floats, Alike], Ints] | None = None
    has_weibull_scores: bool = False  # whether Kaylan and Harris's equations are its score
    interior: bool = False  # whether its interior maximum stays the estimate beside a higher edge
    accelerates: bool = False  # whether its covariates only speed time up or slow it down

    @property
    def solved(self) -> "Model":
        """The model in which all is computed. Distributions do not depend on the choice."""
        return self if self.working is None else self.working.model

    def inward(self, params: Floats) -> Floats:
        """These points in the parameters of `solved`."""
        return params if self.working is None else self.working.inward(params)

    def outward(self, params: Floats) -> Floats:
        """The inverse of `inward`."""
        return params if self.working is None else self.working.outward(params)

    def same_as(self, other: "Model") -> bool:
        mine, theirs = ((m.name, m.parameters.names, m.parameters.fixed) for m in (self, other))
        return mine == theirs

    def view(self, data: Observations) -> Observations:
        """The data without the columns that only other models use."""
        kept = data.keeping((factor.column for factor in self.factors), bool(self.causes))
        return kept if kept.causes == self.causes else replace(kept, causes=self.causes)
