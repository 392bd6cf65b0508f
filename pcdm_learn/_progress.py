"""Progress bars. tqdm is imported only to show one: it can warn, and it starts a thread."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class GapBar:
    """Fills as the relative gap goes from its first value to `tol`, on a log scale."""

    def __init__(self, n_problems: int, tol: float) -> None:
        from tqdm.auto import tqdm

        self.tol = max(tol, 1e-16)
        self.first: dict[int, float] = {}
        self.done = [0.0] * n_problems
        self.bar = tqdm(total=n_problems, bar_format="{l_bar}{bar}| {elapsed}{postfix}", miniters=0)

    def show(self, problem: int, epoch: float, objective: float, gap: float, route: str) -> None:
        self.bar.set_description(route, refresh=False)
        relative = gap / objective if 0 < objective < math.inf else 0.0 if gap == 0 else math.inf
        digits = math.log(max(relative / self.tol, 1.0))
        first = self.first.setdefault(problem, digits)
        self.done[problem] = max(
            self.done[problem], 1 - digits / first if digits and first else 1.0 * (not digits)
        )
        which = f"problem {problem}, " if len(self.done) > 1 else ""
        self.bar.set_postfix_str(
            f"{which}epoch {epoch:.4g}, gap {gap:.2e} (relative {relative:.1e})", refresh=False
        )
        self.bar.n = min(sum(self.done), self.bar.total)
        self.bar.update(0)

    def close(self) -> None:
        self.bar.close()


@contextmanager
def counting_folds(total: int, shown: bool) -> Iterator[Callable[[int], object]]:
    """Yield the function that counts some fits of a cross-validation."""
    if not shown:
        yield lambda _: None
        return
    from tqdm.auto import tqdm

    with tqdm(total=total, desc="folds", unit="fit") as bar:
        yield bar.update
