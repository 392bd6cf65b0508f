"""The smooth terms f(Ax) that :func:`~pcdm_learn.solve` takes."""

from ._models.losses.base import Loss
from ._models.losses.logistic import Logistic
from ._models.losses.squared import Squared
from ._models.losses.squared_hinge import SquaredHinge
from ._pickling import pickle_by_public_name

__all__ = ["Logistic", "Loss", "Squared", "SquaredHinge"]

pickle_by_public_name(globals())
