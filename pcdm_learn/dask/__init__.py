"""Estimators for an X that is a Dask array or DataFrame in row chunks (the ``dask`` extra).

They take the parameters of the local estimators and give the same fitted attributes, with
`n_rounds_` besides. They run on the current ``distributed.Client``, or without one on Dask's
local scheduler. Given an ordinary array, they fit it locally.

Examples
--------
>>> import dask.array as da
>>> from sklearn.datasets import load_diabetes
>>> from pcdm_learn.dask import PCDMLasso
>>> X, y = load_diabetes(return_X_y=True)
>>> model = PCDMLasso(alpha=0.5).fit(da.from_array(X, chunks=(100, -1)), y)
>>> int((model.coef_ != 0).sum()), model.converged_
(4, True)
"""

try:
    import dask.array  # noqa: F401
except ImportError as error:
    raise ImportError("pcdm_learn.dask needs Dask: install the 'dask' extra.") from error

from .._pickling import pickle_by_public_name
from ._estimators import (
    PCDMGLM,
    PCDMDualSVM,
    PCDMElasticNet,
    PCDMLasso,
    PCDMLeastSquares,
    PCDMLogisticRegression,
)

__all__ = [
    "PCDMGLM",
    "PCDMDualSVM",
    "PCDMElasticNet",
    "PCDMLasso",
    "PCDMLeastSquares",
    "PCDMLogisticRegression",
]

pickle_by_public_name(globals())
