"""Newton's method with adaptive step size control for FEniCSx, and maps of its basins.

The method is from M. Amrein and T. P. Wihler, "An Adaptive Newton-Method Based on a Dynamical
Systems Approach".
"""

from . import _environment  # noqa: F401  It must load MPI before anything loads DOLFINx.
from .solvers.arrays import find_root
from .solvers.problem import AdaptiveNonlinearProblem
from .solvers.result import Iteration, RootResult, SolveResult
from .steps.corrected import CorrectedPrediction
from .steps.fixed import FixedStep
from .steps.flow import NewtonFlow
from .steps.prediction import Prediction
from .steps.status import Status
