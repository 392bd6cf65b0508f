"""What scikit-learn's tools and programs ask of a model with few coefficients."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn import get_config
from sklearn.utils.validation import check_is_fitted

from .._typing import Floats
from .._validation import is_number


def as_sparse(coef: Any) -> Any:
    """A CSR array or matrix, whichever scikit-learn is configured to give."""
    kind = sp.csr_array if get_config()["sparse_interface"] == "sparray" else sp.csr_matrix
    return kind(coef if sp.issparse(coef) else np.atleast_2d(coef))


def as_dense(coef: Any) -> Floats:
    return coef.toarray() if sp.issparse(coef) else np.asarray(coef)


class SparseCoef:
    """`coef_` in CSR format, a row a target."""

    # Unlike a property, it gives way to a subclass's own attribute of that name.
    def __get__(self, model: Any, owner: type | None = None) -> Any:
        if model is None:
            return None
        check_is_fitted(model, "coef_")
        return as_sparse(model.coef_)


class PenaltyName:
    """``"l1"``, ``"l2"`` or ``"elasticnet"``, from `l1_ratio`, or from a fit's record of it.

    ``SelectFromModel`` reads it to keep all non-zero coefficients of an L1 model. Older pickles
    have no record, so their selectors keep the features that later steps were fitted on.
    """

    def __get__(self, model: Any, owner: type | None = None) -> str | None:
        if model is None:
            return None
        name = "_l1_ratio_" if hasattr(model, "coef_") else "l1_ratio"
        ratio: Any = getattr(model, name, None)
        if not is_number(ratio):
            raise AttributeError("The attribute 'penalty' is not known before a fit.")
        return "l1" if np.isclose(ratio, 1) else "elasticnet" if ratio else "l2"
