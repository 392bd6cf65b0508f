"""Fast, certified linear models by parallel coordinate descent."""

from ._estimators.lasso import PCDMElasticNet, PCDMLasso
from ._estimators.least_squares import PCDMLeastSquares
from ._estimators.svm import PCDMDualSVM
from ._version import __version__
from .exceptions import DivergenceWarning

__all__ = [
    "DivergenceWarning",
    "PCDMDualSVM",
    "PCDMElasticNet",
    "PCDMLasso",
    "PCDMLeastSquares",
    "__version__",
]

# Pickles then name the public path, which stays when the private modules move.
for _name in __all__:
    if _name.startswith("PCDM"):
        globals()[_name].__module__ = __name__
