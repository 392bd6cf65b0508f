"""The smooth terms f(Ax) that :func:`~pcdm_learn.solve` takes."""

from ._models.losses.base import Loss
from ._models.losses.custom import Custom
from ._models.losses.huber import Huber
from ._models.losses.logistic import Logistic
from ._models.losses.squared import Squared
from ._models.losses.squared_hinge import SquaredHinge
from ._models.losses.tweedie import Gamma, Poisson, Tweedie
from ._pickling import pickle_by_public_name

__all__ = [
    "Custom",
    "Gamma",
    "Huber",
    "Logistic",
    "Loss",
    "Poisson",
    "Squared",
    "SquaredHinge",
    "Tweedie",
]

pickle_by_public_name(globals())
