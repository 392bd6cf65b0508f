"""The parameters that every fit takes, checked."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._typing import Floats
from .._validation import (
    ParameterError,
    check_choice,
    check_flag,
    check_integer,
    check_number,
    check_seed,
    is_integer,
    is_number,
    spells,
)
from ..sampling import _BY_NAME, Nonoverlapping, Sampling
from .eso import FORMULAS

DEFAULTS = {
    "tau": "auto",
    "eso": "auto",
    "sampling": "auto",
    "accelerate": True,
    "monotone": None,
    "n_init": 1,
    "max_iter": 1000,
    "check_every": "auto",
    "n_jobs": None,
    "random_state": None,
    "verbose": 0,
}


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


def check_sampling(sampling: Any) -> Sampling:
    """A sampling object, or an int for the τ-nice sampling."""
    if isinstance(sampling, Sampling):
        return sampling
    return _BY_NAME["nice"](check_integer("sampling", sampling, 1, ", or a sampling object"), 0)


def tau_of(tau: float, n_blocks: int) -> int:
    """An int is a number of blocks, and a float a share of them."""
    return min(int(tau), n_blocks) if is_integer(tau) else max(1, math.floor(tau * n_blocks + 0.5))


def eso_name(eso: Any, accelerate: bool) -> str:
    """The ESO that the parameter stands for."""
    if not (isinstance(eso, str) or np.ndim(eso) == 0):
        return "custom"
    name = check_choice("eso", eso, ("auto", *FORMULAS, "adaptive"), ", or an array v")
    return name if name != "auto" else "adaptive" if accelerate else "fr"


class Options:
    """`tau` is None where the solver chooses; `eso` is ``"custom"`` where the user gave `v`.
    Unless `steps_given`, the planner is free to change side, metric or method."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        self.accelerate = check_flag("accelerate", given["accelerate"])
        self.tol = check_number("tol", given["tol"])
        max_iter = 1000 if given["max_iter"] is None else given["max_iter"]
        self.max_iter = check_integer("max_iter", max_iter, 1, ", or None")
        self.n_init = check_integer("n_init", given["n_init"])
        self.check_every = None
        if not _is_auto(given["check_every"]):
            self.check_every = check_integer("check_every", given["check_every"], 1, ", or 'auto'")
        self.n_jobs = given["n_jobs"]
        if self.n_jobs is not None and not (is_integer(self.n_jobs) and self.n_jobs):
            raise ParameterError("n_jobs", self.n_jobs, "None or an int other than 0")
        verbose = given["verbose"]
        self.verbose = isinstance(verbose, bool | np.bool_) and bool(verbose)
        if not isinstance(verbose, bool | np.bool_):
            self.verbose = check_integer("verbose", verbose, 0) > 0
        self.monotone = given["monotone"]
        if self.monotone is not None:
            choices = ("levelset", "strict")
            self.monotone = check_choice("monotone", self.monotone, choices, ", or None")

        self.tau = _check_tau(given["tau"])
        eso, sampling = given["eso"], given["sampling"]
        self.eso = eso_name(eso, self.accelerate)
        self.v = _check_v(eso) if self.eso == "custom" else None
        if not isinstance(sampling, Sampling):
            choices_ = ("auto", *_BY_NAME)
            sampling = check_choice("sampling", sampling, choices_, ", or a sampling object")
        named = (self.tau, self.monotone, sampling) != (None, None, "auto")
        named = named or self.eso == "custom" or not spells(eso, "auto")
        self.steps_given = named or not self.accelerate
        self.partitioned = sampling == "nonoverlapping" or isinstance(sampling, Nonoverlapping)
        self.whole_problem = self.partitioned or self.v is not None  # no part of it will do
        self.sampling: Sampling | str = sampling
        if sampling == "auto":
            self.sampling = "shuffled" if self.accelerate else "nice"
        self.seed = check_seed(given["random_state"])

    @property
    def may_skip_checks(self) -> bool:
        """Whether many models may be solved at once, with no loop of gap checks for each."""
        told = self.check_every is not None or not self.tol or self.n_init > 1
        return not (told or self.steps_given)

    def named_tau(self, n_blocks: int) -> int | None:
        return None if self.tau is None else tau_of(self.tau, n_blocks)

    def named_sampling(self, n_blocks: int) -> Sampling | None:
        """The sampling, unless it depends on a τ that the solver chooses."""
        tau, sampling = self.named_tau(n_blocks), self.sampling
        if isinstance(sampling, str):
            if tau is None and sampling not in ("serial", "fully_parallel"):
                return None
            sampling = _BY_NAME[sampling](tau or 1, n_blocks)
        if sampling.largest_size(n_blocks) != tau and tau is not None:
            raise ValueError(
                f"tau={self.tau} contradicts sampling={self.sampling!r}, which sets the size "
                "of its own sets. Leave tau at 'auto', or name a sampling that takes it."
            )
        return sampling


def _check_tau(tau: Any) -> int | float | None:
    if _is_auto(tau):
        return None
    if is_integer(tau) and tau >= 1:
        return int(tau)
    if is_number(tau) and 0 < tau <= 1:
        return float(tau)
    raise ParameterError("tau", tau, "'auto', an int of at least 1, or a float in (0, 1]")


def _check_v(v: Any) -> Floats:
    try:
        array = np.array(v, dtype=float)
    except (TypeError, ValueError):
        array = np.full(1, np.nan)
    if array.ndim != 1 or not np.isfinite(array).all() or (array < 0).any():
        raise ParameterError("eso", v, "a name, or a vector v of finite, positive numbers")
    return array
