"""A user's class, checked and put together as a `Model`."""

from collections.abc import Mapping
from typing import get_args

from tracker.data.needs import Needs
from tracker.errors import InputError
from tracker.models.advice.families import ForAUsersModel
from tracker.models.model import Model
from tracker.models.own.curves import OwnCurves
from tracker.models.own.geometry import OwnGeometry
from tracker.models.own.likelihood import OwnLikelihood
from tracker.models.own.starts import OwnStarts
from tracker.models.parameter import Domain, Parameter
from tracker.models.parameters import Parameters
from tracker.models.user import UserModel


def own_model(name: str, user: UserModel, fixed: Mapping[str, float]) -> Model:
    domains = getattr(user, "parameters", None)
    if not isinstance(domains, Mapping) or not domains:
        raise InputError(f'{name} needs `parameters`, such as {{"rate": "positive"}}.')
    for key, domain in domains.items():
        if not str(key).isidentifier() or domain not in get_args(Domain):
            known = ", ".join(get_args(Domain))
            raise InputError(f"{name}: {key!r} must be a plain name, and its domain one of {known}.")
    if type(user).loglik is UserModel.loglik:
        raise InputError(f"{name} needs a method loglik(self, params, data).")
    own = OwnLikelihood(name, user, Parameters([Parameter(*each) for each in domains.items()], fixed))
    return Model(
        name=name,
        components=1,
        parameters=own.parameters,
        needs=Needs(name, allows_covariate=True, allows_truncation=bool(user.handles_truncation)),
        likelihood=own,
        curves=OwnCurves(own),
        geometry=OwnGeometry(own),
        starts=OwnStarts(own),
        advice=ForAUsersModel(),
        has_cdf=type(user).cdf is not UserModel.cdf,
    )
