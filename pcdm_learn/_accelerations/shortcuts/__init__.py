"""What a descent on a working set may try beside its passes, in the order of preference."""

from .active_set import ActiveSetSolve
from .gram import GramSteps
from .group_newton import GroupNewton
from .momentum import Momentum
from .row_space import RowSpaceStep

SHORTCUTS = (GramSteps, RowSpaceStep, ActiveSetSolve, GroupNewton, Momentum)
