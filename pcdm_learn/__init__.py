"""Fast, certified linear models by parallel coordinate descent."""

from . import callbacks, datasets, eso, losses, metrics, penalties, plot, sampling, theory
from ._estimators.glm import PCDMGLM
from ._estimators.glm_cv import PCDMGLMCV
from ._estimators.glm_path import glm_path
from ._estimators.group_lasso import PCDMGroupLasso, PCDMMultiTaskLasso
from ._estimators.lasso import PCDMElasticNet, PCDMLasso
from ._estimators.lasso_cv import PCDMElasticNetCV, PCDMLassoCV
from ._estimators.least_squares import PCDMLeastSquares
from ._estimators.logistic import PCDMLogisticRegression
from ._estimators.logistic_cv import PCDMLogisticRegressionCV
from ._estimators.paths import enet_path, lasso_path
from ._estimators.svm import PCDMDualSVM
from ._estimators.svr import PCDMDualSVR
from ._exceptions import DivergenceWarning
from ._pickling import _new, pickle_by_public_name  # noqa: F401
from ._show_versions import show_versions
from ._solve import Result, solve
from ._version import __version__

__all__ = [
    "PCDMGLM",
    "PCDMGLMCV",
    "DivergenceWarning",
    "PCDMDualSVM",
    "PCDMDualSVR",
    "PCDMElasticNet",
    "PCDMElasticNetCV",
    "PCDMGroupLasso",
    "PCDMLasso",
    "PCDMLassoCV",
    "PCDMLeastSquares",
    "PCDMLogisticRegression",
    "PCDMLogisticRegressionCV",
    "PCDMMultiTaskLasso",
    "Result",
    "__version__",
    "callbacks",
    "datasets",
    "enet_path",
    "eso",
    "glm_path",
    "lasso_path",
    "losses",
    "metrics",
    "penalties",
    "plot",
    "sampling",
    "show_versions",
    "solve",
    "theory",
]

pickle_by_public_name(globals())
