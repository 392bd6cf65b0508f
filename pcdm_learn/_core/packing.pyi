from typing import Any

from .._typing import Floats, Indices

def mark(lines: Any, levels: Any, by_features: bool, threads: int) -> tuple[Any, Indices]: ...
def gather(
    lines: Any, levels: Any, by_features: bool, marks: Any, starts: Indices, threads: int
) -> tuple[Floats, Any]: ...
