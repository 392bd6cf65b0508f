"""The separable terms Σ Ψᵢ(xᵢ) that :func:`~pcdm_learn.solve` takes. None means no penalty."""

from ._models.penalties.base import Penalty
from ._models.penalties.box import Box
from ._models.penalties.custom import Custom
from ._models.penalties.elastic_net import L1, ElasticNet
from ._models.penalties.group import GroupL2
from ._pickling import pickle_by_public_name

__all__ = ["L1", "Box", "Custom", "ElasticNet", "GroupL2", "Penalty"]

pickle_by_public_name(globals())
