from typing import Any

from .._typing import Floats, Indices
from .panels import Panels

NARROW: int

def panel_gram(
    X: Panels,
    rows: Indices | None,
    roots: Floats | None,
    parts: Any,
    targets: Panels | None,
    strips: int,
    threads: int,
) -> Floats: ...
def narrow_gram(
    X: Panels,
    rows: Indices | None,
    roots: Floats | None,
    targets: Panels | None,
    lanes: int,
    threads: int,
) -> Floats: ...
