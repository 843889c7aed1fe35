"""`spectrum`: the growth rates and modes of one solution."""

import warnings
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from dolfinx.fem.petsc import NonlinearProblem
from petsc4py import PETSc

from .._checks import whole_number
from .._progress import announced
from .._tables import Table, Tabular, digits_that_hold, number
from .._teams import Teams
from ..numerics.protocols import EPSILON
from ..numerics.unknowns import Unknowns
from ..operators.choice import ProblemOperator, operator_of
from ..operators.pinned import verified_member
from ..operators.scripts import ScriptFunctions, ScriptMatrices
from ..operators.systems import SystemOperator
from ..problems.building import at_values_of, built_in_each_team
from ..problems.description import Problem, System
from .growth import MOST_EIGENVALUES
from .result import Spectrum
from .roots import root_modes
from .spectrum import Stability

# A rate that may be out by this share of the largest gets a warning.
_DOUBTFUL = 1e-2


class SpectrumResult(Tabular):
    """What `spectrum` found. It prints as a table. A mode goes as exp(rate·t).

    Attributes:
        rates: The complex growth rates, by falling real part.
        errors: An estimate of the error of each, on this mesh.
        unstable: How many modes grow, also beyond those in `rates`. None if that is unknown.
        zero_modes: How many rates cannot be told from zero. They do not count as growing.
        warnings: Sentences on whatever is unsure.
    """

    def __init__(
        self,
        found: Spectrum,
        count: int,
        unknowns: Unknowns,
        wrap: Callable[[np.ndarray, str], Any],
        doubts: list[str],
    ) -> None:
        values, errors = found.eigenvalues, found.errors
        rates = -np.where(abs(values.imag) > errors, values, values.real) + 0j
        # Real parts within their errors count as equal.
        falling = np.argsort(-rates.real, stable=True)
        either = np.maximum(errors[falling], np.append(0, errors[falling])[:-1])
        steps = -np.diff(rates.real[falling], prepend=np.inf) > 4 * either
        # Among equal real parts, low frequencies come first, and the upper of two conjugates.
        sizes = np.abs(rates.imag) - errors * np.sign(rates.imag)
        order = falling[np.lexsort((sizes[falling], np.cumsum(steps)))][:count]
        self.rates: np.ndarray = rates[order]
        self.errors: np.ndarray = errors[order]
        self.unstable, self.zero_modes = found.growing, found.zero_modes
        self.warnings, self._unknowns, self._wrap = doubts, unknowns, wrap
        modes = np.empty((0, 0)) if found.modes is None else found.modes[order]
        # A double real rate may come as a pair, whose two parts are its modes.
        parts = np.where(values.imag[order, None] < 0, modes.imag, modes.real)
        is_pair = (values.imag[order] != 0) & (self.rates.imag == 0) & modes.imag.any(axis=1)
        self._modes = np.where(is_pair[:, None], parts, modes)
        if found.zero_modes is None:
            self.warnings.append(
                "The eigenvalues were not found. That needs a finite Jacobian, a linear solver "
                f"that converges, and fewer than {MOST_EIGENVALUES} modes that grow or nearly do. "
                "Where rates crowd together, a lower count may help."
            )
        elif found.growing is None:
            self.warnings.append(
                "These are only the rates nearest zero, as the form does not show how its parts "
                "evolve in time. Give a mass."
            )
        elif (self.errors > _DOUBTFUL * np.abs(rates).max(initial=0)).any():
            self.warnings.append("Some rates are very sensitive to rounding. See their errors.")
        elif unknowns.entries.min() > 2 * count and found.growing > unknowns.entries.min() * 3 / 4:
            self.warnings.append(
                "Even modes as fine as the mesh grow. Check the mass and each equation's sign."
            )
        is_neutral = found.undecided > (found.zero_modes or 0)
        self._remarks = ["A pair on the imaginary axis does not count as growing."] * is_neutral

    def __repr__(self) -> str:
        return f"<SpectrumResult: {self._verdict()}>"

    def mode(self, index: int) -> Any:
        """The mode of `rates[index]`, scaled so that its largest value is 1. Collective.

        It is shaped like the unknown: a `Function`, a list of them for a blocked problem, or an
        array for a `System`. A complex mode on a mesh is a pair of those: its real and imaginary
        parts.
        """
        if not -len(self.rates) <= index < len(self.rates):
            raise IndexError(f"There are {len(self.rates)} modes. Pass a larger count for more.")
        mode, unknowns = self._modes[index], self._unknowns
        # Among equal peaks, the choice must not depend on the partition of the mesh.
        heights = np.abs(mode) * (1 + EPSILON**0.5 * unknowns.random(0))
        own = (heights.max(), complex(mode[heights.argmax()])) if mode.size else (0.0, 0j)
        mode = mode / max(unknowns.comm.allgather(own), key=lambda peak: peak[0])[1]
        return self._wrap(mode if self.rates[index].imag else mode.real, f"mode_{index}")

    def _verdict(self) -> str:
        if self.unstable is None or self.warnings:
            return "stability is unsure"
        zero = f", {self.zero_modes} with rate zero" * bool(self.zero_modes)
        return f"{self.unstable} growing mode{'s' * (self.unstable != 1)}{zero}"

    def _as_table(self) -> Table:
        rows = [
            [str(i), *(digits_that_hold(x, e, 7) for x in (rate.real, rate.imag)), number(e, 1)]
            for i, (rate, e) in enumerate(zip(self.rates, self.errors, strict=True))
        ]
        header = ["mode", "growth rate", "frequency", "error"]
        return Table(self._verdict(), header, rows, self._remarks + self.warnings)


def spectrum(
    problem: NonlinearProblem | Problem | System,
    solution: Any = None,
    count: int = 6,
    mass: Any = None,
) -> SpectrumResult:
    """The stability of a steady state of m(∂u/∂t, v) + F(u; v) = 0: its leading rates and modes.

    For a solver this is collective, on its distributed mesh, and changes nothing in it. For a
    `Problem` or `System`, a rank that calls it works alone. Whatever is unsure is in the result's
    `warnings`, and is also raised as a `RuntimeWarning`.

    Example:
        >>> import ufl
        >>> from dolfinx import mesh
        >>> from adaptive_newton_fem import AdaptiveNonlinearProblem
        >>> V = fem.functionspace(mesh.create_unit_interval(MPI.COMM_WORLD, 32), ("Lagrange", 2))
        >>> u, v = fem.Function(V), ufl.TestFunction(V)
        >>> F = (u.dx(0) * v.dx(0) + (u**3 - u) * v) * ufl.dx
        >>> solver = AdaptiveNonlinearProblem(F, u, petsc_options_prefix="example_")
        >>> found = spectrum(solver, count=2)
        >>> found.unstable, found.rates.real.round(4).tolist()  # 1 and 1 − π²
        (1, [1.0, -8.8696])

    Args:
        problem: A solver, whose present u is the state; or a `Problem` or `System`.
        solution: For those two, a solution or special point from any result, or an array. The
            first two bring their own values of the parameters.
        count: How many rates to give.
        mass: For a solver, the bilinear form m. By default it is the L² product, without
            multipliers such as a pressure. A blocked problem takes a form on one of its spaces, a
            list with a form or None for each unknown, or rows of such.
    """
    whole_number("count", count, at_most=MOST_EIGENVALUES // 4)
    if isinstance(problem, NonlinearProblem):
        if solution is not None:
            raise TypeError("A solver's state is its present u. Give count= and mass= by name.")
        shown, find = problem.A.comm.rank == 0, partial(_of_solver, problem, count, mass)
    elif isinstance(problem, Problem | System):
        if mass is not None:
            raise TypeError(f"A {type(problem).__name__} has its own mass. Give it there.")
        shown, find = True, partial(_of_solution, problem, solution, count)
    else:
        raise TypeError(
            "spectrum takes a NonlinearProblem, or a Problem or System with a solution, not a "
            f"{type(problem).__name__}."
        )
    with announced("Finding the growth rates", shown=shown), np.errstate(all="ignore"):
        result = find()
    for text in result.warnings:
        warnings.warn(text, RuntimeWarning, stacklevel=2)
    return result


def _of_solver(problem: NonlinearProblem, count: int, mass: Any) -> SpectrumResult:
    matrices = ScriptMatrices(problem, mass)
    x = matrices.vector.current()
    with getattr(problem.solver, "options_in_force", nullcontext)():
        found = Stability(matrices).at(x, count, is_leading=True)
    doubts = []
    if found.modes is not None and found.eigenvalues.size and _is_inexact(matrices, x, found):
        doubts = ["The solver's Jacobian is not the derivative of F, so these are not F's rates."]
    PETSc.garbage_cleanup(problem.A.comm)
    wrap = partial(_as_functions, matrices.vector)
    return SpectrumResult(found, count, matrices.unknowns, wrap, doubts)


def _is_inexact(matrices: ScriptMatrices, x: np.ndarray, found: Spectrum) -> bool:
    """Whether differences of F along the leading mode agree on another rate, as with Picard's J."""
    assert found.modes is not None
    unknowns, mode = matrices.unknowns, found.modes[0].real + found.modes[0].imag
    mode = mode / unknowns.sizes(mode).max()
    mode[matrices.held] = 0
    weight = unknowns.total(abs(mode @ (matrices.mass(x) or matrices.gram()).times(mode)))
    sizes = np.abs(found.eigenvalues)
    allowed = _DOUBTFUL * weight * sizes[sizes > found.errors][:3].max(initial=0)
    image, misses = matrices.jacobian(x).times(mode), []
    for step in (unknowns.sizes(x).max() or 1) * 100.0 ** np.array([-3, -2, -4, -1, -5, -6]):
        change = matrices.residual(x + step * mode) - matrices.residual(x - step * mode)
        if abs(miss := unknowns.total(mode @ (change / (2 * step) - image))) <= allowed:
            return False
        misses.append(miss)
    return bool(np.isclose((ordered := np.sort(misses))[1:], ordered[:-1], _DOUBTFUL, 0).any())


def _as_functions(vector: ScriptFunctions, mode: np.ndarray, name: str) -> Any:
    if np.iscomplexobj(mode):
        return tuple(_as_functions(vector, part, name + end) for part, end in _parts(mode))
    names = (
        [f"{name}_{index}" for index in range(len(vector.spaces))] if vector.is_blocked else [name]
    )
    functions = [fem.Function(V, name=own) for V, own in zip(vector.spaces, names, strict=True)]
    vector.assign(mode, functions)
    return functions if vector.is_blocked else functions[0]


def _parts(mode: np.ndarray) -> list[tuple[np.ndarray, str]]:
    return [(mode.real, "_real"), (mode.imag, "_imaginary")]


def _of_solution(problem: Problem | System, solution: Any, count: int) -> SpectrumResult:
    if solution is None:
        raise TypeError("Give the solution too, as in spectrum(problem, found.solutions[0]).")
    problem = at_values_of(problem, solution)
    operator = built_in_each_team(problem, Teams(MPI.COMM_SELF, 1), operator_of)
    values = np.asarray(getattr(solution, "values", solution))
    if values.shape != (operator.problem.field_size,) or values.dtype.kind not in "iuf":
        raise ValueError(
            f"The solution must be one of this problem, or an array of "
            f"{operator.problem.field_size:,} real values."
        )
    scalars = list(getattr(solution, "scalars", {}).values())
    values = np.append(values.astype(float), scalars)
    if values.size != operator.problem.size:
        (values,) = operator.problem.completed(values[None, : operator.problem.field_size])
    x, error, is_regular = operator.owned(values), None, False
    if not getattr(solution, "kind", ""):  # Newton's method would leave a special point
        root, sizes = verified_member(operator, x), operator.unknowns.sizes
        if root and operator.symmetry:
            x = operator.symmetry.aligned(x, root.values)
        if root is None or sizes(root.values - x).max() > _DOUBTFUL * (sizes(x).max() or 1):
            raise ValueError(
                "That is no solution of this problem at these values of its parameters. Pass "
                "problem.at(...) with the values that it belongs to."
            )
        x, error, is_regular = root
    found = Stability(operator).at(x, count, error, is_leading=True, is_regular=is_regular)
    if isinstance(operator, SystemOperator):
        found = found._replace(modes=root_modes(operator, x, found))

    return SpectrumResult(found, count, operator.unknowns, partial(_on_layout, operator), [])


def _on_layout(operator: ProblemOperator, mode: np.ndarray, name: str) -> Any:
    if (layout := operator.problem.layout) is None:
        return mode
    if np.iscomplexobj(mode):
        return tuple(_on_layout(operator, part, name + end) for part, end in _parts(mode))
    function = layout.function(operator.whole(mode))
    function.name = name
    return function
