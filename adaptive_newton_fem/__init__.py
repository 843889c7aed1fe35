"""Newton's method with adaptive step size control for FEniCSx, and maps of its basins.

The method is from M. Amrein and T. P. Wihler, "An Adaptive Newton-Method Based on a Dynamical
Systems Approach". What is listed here, in `problems`, in `guesses` and in `cli` is public; every
other module is private.
"""

from . import _environment, guesses, problems  # noqa: F401  The first loads MPI before DOLFINx.
from .basins.result import SweepResult
from .basins.statistics import chaos, fidelity
from .basins.store import load_sweep
from .basins.sweep import sweep
from .basins.trajectories import Trajectory, trajectories
from .branches.branch import Branch, SpecialPoint
from .branches.diagram import Diagram
from .branches.follow import follow_branches
from .branches.one_path import PathEnded, PathPoint, follow_path
from .branches.storage import load_branches
from .mesh_files import read_mesh
from .newton.rule import StepRule
from .newton.status import Status
from .output.branch_plot import plot_branches
from .output.comparison import solution_colours
from .output.gallery import plot_solutions
from .output.iterates import record_iterates, write_iterates
from .output.maps import plot_basins
from .output.refinement_plot import plot_refinement
from .output.report import write_report
from .output.tables import write_csv
from .refinement.refine import refine
from .refinement.result import Refinement
from .results.solution import Solution
from .search.find import find_solutions
from .search.result import SearchResult
from .search.store import load_solutions
from .solvers.arrays import find_root
from .solvers.problem import AdaptiveNonlinearProblem
from .solvers.result import SolveResult
from .stability.rates import SpectrumResult, spectrum
from .steps.corrected import CorrectedPrediction
from .steps.fixed import FixedStep
from .steps.flow import NewtonFlow
from .steps.prediction import Prediction

__all__ = [
    "AdaptiveNonlinearProblem",
    "Branch",
    "CorrectedPrediction",
    "Diagram",
    "FixedStep",
    "NewtonFlow",
    "PathEnded",
    "PathPoint",
    "Prediction",
    "Refinement",
    "SearchResult",
    "Solution",
    "SolveResult",
    "SpecialPoint",
    "SpectrumResult",
    "Status",
    "StepRule",
    "SweepResult",
    "Trajectory",
    "chaos",
    "fidelity",
    "find_root",
    "find_solutions",
    "follow_branches",
    "follow_path",
    "guesses",
    "load_branches",
    "load_solutions",
    "load_sweep",
    "plot_basins",
    "plot_branches",
    "plot_refinement",
    "plot_solutions",
    "problems",
    "read_mesh",
    "record_iterates",
    "refine",
    "solution_colours",
    "spectrum",
    "sweep",
    "trajectories",
    "write_csv",
    "write_iterates",
    "write_report",
]
