"""`refine`, and the checks of its arguments."""

from mpi4py import MPI

import numpy as np
from threadpoolctl import threadpool_limits

from .._cache import compiling_alone
from .._checks import positive_number, whole_number
from .._parallel import aborting_if_alone, failing_together
from .._progress import progress_bar
from .._tables import number
from ..branches.branch import SpecialPoint
from ..numerics.protocols import EPSILON
from ..problems.building import at_values_of
from ..problems.description import Problem, System
from ..problems.limits import sharing_memory
from ..results.solution import Solution
from .adaptive import Run
from .discretisation import Discretisation, first_discretisation
from .result import MeshRow, Refinement
from .target import Target

# By the dimension of the cells. The estimate takes two to eight times as many.
_MOST_UNKNOWNS = {1: 200_000, 2: 500_000, 3: 60_000}


def refine(
    problem: Problem,
    solution_or_point: Solution | SpecialPoint,
    tolerance: float = 1e-6,
    measure: str | None = None,
    *,
    max_unknowns: int | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
    progress: bool = True,
) -> Refinement:
    """The PDE's own value of one number, on meshes that are refined for it. Collective.

    Example:
        >>> from adaptive_newton_fem import follow_branches, problems
        >>> bratu = problems.bratu(8)
        >>> (fold,) = follow_branches(bratu, "lam", (1, 4), progress=False).points
        >>> round(fold.parameter, 2), round(refine(bratu, fold, 1e-6).value, 5)
        (3.56, 3.51383)

    Args:
        problem: The one that the solution or point belongs to, at any values of its parameters.
        solution_or_point: From a search, a sweep or a diagram.
        tolerance: Relative to the value. If that cannot be told from zero, relative to the size of
            its terms, or for a parameter to its range on the branch.
        measure: "integral", a functional's or scalar's name, a point's parameter, or a Hopf point's
            "frequency". By default a point's parameter, or a solution's integral.
        max_unknowns: No mesh gets more. By default 200,000 in 1D, 500,000 in 2D and 60,000 in 3D.
        comm: The ranks that share each mesh.
        progress: Whether long work says how far it is.
    """
    subject = solution_or_point
    with failing_together(comm):
        _require_kinds(problem, subject)
        tolerance = positive_number("tolerance", tolerance, at_most=1)
        if max_unknowns is not None:
            whole_number("max_unknowns", max_unknowns)
        problem, target = at_values_of(problem, subject), Target.of(problem, subject, measure)
        subject.values  # noqa: B018  It raises if the field was not kept.
        if comm.rank == 0:
            with compiling_alone():  # which clears away what a killed compilation has left
                pass
    with (
        aborting_if_alone(comm),
        sharing_memory(comm),
        threadpool_limits(1),
        np.errstate(all="ignore"),
        progress_bar("Refining", None, "mesh(es)", shown=progress and comm.rank == 0) as bar,
    ):
        first = first_discretisation(problem, comm)
        _require_its_own(first, subject)

        def report(row: MeshRow) -> None:
            news = f"{row.unknowns:,} unknowns, error {number(row.error, 2)}"
            bar.set_postfix_str(news, refresh=False)
            bar.update()

        most = max_unknowns or _MOST_UNKNOWNS[first.mesh.dimension]
        run = Run(first, target, subject, tolerance, most)
        if (found := run.result(report)).error == np.inf and run.has_adapted:
            # An uneven mesh can push a nearly neutral solution away. Uniform ones keep symmetries.
            again = Run(first, target, subject, tolerance, most, may_adapt=False).result(report)
            return again if again.error < np.inf else found
        return found


def _require_kinds(problem: object, subject: object) -> None:
    if isinstance(problem, System):
        raise TypeError("A System has no mesh to refine. Its points' errors are in point.error.")
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a problems.Problem, not a {type(problem).__name__}.")
    if not isinstance(subject, Solution | SpecialPoint):
        raise TypeError(
            "refine takes one solution or special point, such as found.solutions[0] or "
            f"diagram.points[0], not a {type(subject).__name__}."
        )


def _require_its_own(first: Discretisation, subject: Solution | SpecialPoint) -> None:
    own, problem = first.problem.layout, first.problem.description
    layout = subject.layout if isinstance(subject, Solution) else subject._branch._layout
    if not (
        layout is not None
        and layout.elements == own.elements
        and np.array_equal(layout.cells, own.cells)
        and np.allclose(layout.nodes, own.nodes, 0, EPSILON**0.5 * np.ptp(own.nodes))
        and list(subject.scalars) == list(problem.scalars)
        and (isinstance(subject, Solution) or subject._name in problem.parameters)
    ):
        raise ValueError(
            "That belongs to a problem with another mesh, element, parameter or scalars. Pass the "
            "problem with which it was found."
        )
