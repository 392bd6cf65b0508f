"""Pickles name a class by its public path, which stays when the private modules move."""

from __future__ import annotations

import copyreg
from importlib import import_module
from typing import Any


def _new(module: str, name: str) -> Any:
    return object.__new__(getattr(import_module(module), name))


_new.__module__ = "pcdm_learn"  # pickles name this function too


def pickle_by_public_name(namespace: dict[str, Any]) -> None:
    """For the classes in a public module's ``__all__``, but not their subclasses."""
    for name in namespace["__all__"]:
        kind, path = namespace[name], (namespace["__name__"], name)
        if isinstance(kind, type) and not issubclass(kind, Warning):
            copyreg.pickle(kind, lambda one, path=path: (_new, path, one.__getstate__()))  # type: ignore[misc]
