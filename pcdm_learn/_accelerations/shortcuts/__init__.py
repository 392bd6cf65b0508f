"""What a descent on a working set may try beside its passes, in the order of preference."""

from .active_set import ActiveSetSolve, SmallSetSolve
from .compact import CompactCopy
from .gram import GramSteps
from .group_newton import GroupNewton
from .group_set import GroupSetSolve
from .length_newton import LengthNewton
from .momentum import Momentum
from .passes import CompiledPasses
from .restless import RestlessBlocks, RestlessSolve
from .row_space import RowSpaceStep

SHORTCUTS = (
    SmallSetSolve,
    GroupSetSolve,
    GramSteps,
    CompactCopy,
    CompiledPasses,
    RowSpaceStep,
    ActiveSetSolve,
    LengthNewton,
    GroupNewton,
    RestlessSolve,
    RestlessBlocks,
    Momentum,
)
