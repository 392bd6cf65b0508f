from .._typing import Floats

class Interior:
    def __init__(
        self,
        signs: Floats,
        levels: Floats,
        costs: Floats,
        tilt: Floats,
        scale: float,
        lengths: Floats,
        leeways: Floats,
        squared: bool,
    ) -> None: ...
    def curvatures(self, out: Floats) -> None: ...
    def aim(self, margins: Floats, product: float, slopes: Floats) -> None: ...
    def follow(self, moves: Floats) -> tuple[float, float, float]: ...
    def move(self, length: float, slopes: Floats) -> None: ...
