from .._typing import Floats

def descend(
    factor: Floats, gradient: Floats, lower: Floats, upper: Floats, most_drops: int
) -> tuple[Floats, int]: ...
