"""All that touches scikit-learn's experimental callback API."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from sklearn.callback import CallbackSupportMixin, with_callbacks

from ..callbacks import FitState

__all__ = ["CallbackSupportMixin", "report_to_sklearn", "with_callbacks"]


@contextmanager
def report_to_sklearn(
    estimator: Any,
    callbacks: list[Callable[[FitState], Any]],
    attributes: Callable[[FitState], dict[str, Any]],
    **data: Any,
) -> Iterator[None]:
    """Run a fit as one task, whose subtasks end at the gap checks.

    `attributes` gives the fitted attributes at a check; it is called only if they are wanted.
    """
    # A pipeline or a search hands its callbacks down to this attribute too.
    if not getattr(estimator, "_skl_callbacks", None):
        yield
        return
    root = estimator._init_callback_context(max_subtasks=None)
    data["estimator"] = estimator

    def on_check(state: FitState) -> bool:
        task = root.subcontext(task_name="gap check").call_on_fit_task_begin(**data)
        return task.call_on_fit_task_end(
            reconstruction_attributes=lambda: attributes(state), **data
        )

    root.call_on_fit_task_begin(**data)
    callbacks.append(on_check)
    yield
    root.call_on_fit_task_end(reconstruction_attributes={}, **data)
