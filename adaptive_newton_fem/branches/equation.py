"""A `Problem` or `System` with one free parameter, as a path on this rank alone."""

from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np
import scipy.sparse

from .._hashing import scattered
from .._parallel import failing_together
from ..newton.matrices import factorised
from ..paths.arrays import slope_by_difference
from ..problems.algebraic import DiscreteSystem
from ..problems.building import Discrete, built_on_each_rank, require_problem
from ..problems.description import Problem, System
from ..problems.parameters import named_by
from ..search.equations import Equations
from ..solvers.norms import inner_products
from ..stability.spectrum import Stability
from .dependence import depends_on_s

_ZERO = 1e-8  # an eigenvalue below this share of its neighbours has no sign


@dataclass(frozen=True)
class Eigenvalues:
    """Those of the Jacobian next to the imaginary axis, by rising real part. Negative ones grow."""

    growing: int  # among all
    is_stability: bool  # whether the problem says what a time derivative is
    values: np.ndarray  # without the zero modes, whose signs are rounding error
    zero_modes: int

    def ranked(self, rank: int, lasting: int) -> complex:
        """The one with this rank among all but `lasting` zero modes, or NaN if it is not here."""
        if rank >= self.growing:
            passing = max(self.zero_modes - lasting, 0)
            if (rank := rank - passing) < self.growing:
                return 0j
        index = rank - self.growing + int((self.values.real < 0).sum())
        return complex(self.values[index]) if 0 <= index < len(self.values) else complex(np.nan)


class Equation:
    """A `Path` on whole fields, in the layout's order. Prescribed values are unknowns too."""

    def __init__(self, problem: Discrete, name: str, interval: tuple[float, float]) -> None:
        self.problem, self._name, self.interval = problem, name, interval
        self.span = interval[1] - interval[0]
        self._equations, self._stability = Equations(problem), Stability(problem)
        self._free = self._equations.free
        self.probe = scattered(np.arange(problem.size), stream=12) * self._free
        self._gram = _gram_matrix(problem)

    def settings(self) -> dict[str, Any]:
        others = {name: value for name, value in self.problem.values.items() if name != self._name}
        own = {"values": others, "parameter": self._name, "interval": self.interval}
        return self.problem.settings() | own

    def identity(self) -> dict[str, Any]:
        """All that must agree for stored branches to be this equation's."""
        self.set_parameter(_typical(self.interval))
        names = list(getattr(self.problem.description, "functionals", ()))
        own = {"parameter": self._name, "interval": self.interval, "names of functionals": names}
        return self.problem.identity() | own

    def contains(self, s: float) -> bool:
        return self.interval[0] <= s <= self.interval[1]

    def set_parameter(self, s: float) -> None:
        self.problem.set_parameter(self._name, s)

    def residual(self, x: np.ndarray, s: float) -> np.ndarray:
        try:
            values = self._admissible(x, s)
            return self._equations.residual(values) + (x - values)
        except (ArithmeticError, ValueError):
            if self.contains(s):
                raise
            return x * np.nan  # a user's function need not be defined beyond the interval

    def slope(self, x: np.ndarray, s: float, residual: np.ndarray) -> np.ndarray:
        return slope_by_difference(self, x, s, residual, self.span)

    def set_up(self, x: np.ndarray, s: float) -> bool:
        matrix = self._equations.jacobian(self._admissible(x, s))[self._free][:, self._free]
        if (solve := factorised(matrix)) is None:
            return False
        self._solve = solve
        return True

    def solve(self, b: np.ndarray) -> np.ndarray:
        solved = b.copy()
        solved[self._free] = self._solve(b[self._free])
        return solved

    def inner(self, a: np.ndarray, b: np.ndarray) -> float:
        return float(a @ (b if self._gram is None else self._gram @ b))

    def measures(self, x: np.ndarray, s: float) -> list[float]:
        """The integral, and the functionals."""
        self.set_parameter(s)
        return [self.problem.weights @ x, *self.problem.functionals(x)]

    def eigenvalues(self, x: np.ndarray, s: float, count: int) -> Eigenvalues:
        """At least `count` on each side of the axis, where there are so many."""
        spectrum = self._stability.at(self._admissible(x, s), count)
        if spectrum.unstable is None and not count:  # without an energy, counting takes eigenvalues
            return self.eigenvalues(x, s, 1)
        # The spectrum doubts a sign sooner than is needed here, where fields have more digits.
        values, sizes = spectrum.eigenvalues, abs(spectrum.eigenvalues)
        doubted = np.isin(np.arange(len(values)), np.argsort(sizes)[: spectrum.zero_modes])
        zero = doubted & (sizes <= _ZERO * sizes.max(initial=0))
        growing = spectrum.growing + int((doubted & ~zero & (values.real < 0)).sum())
        return Eigenvalues(growing, spectrum.unstable is not None, values[~zero], int(zero.sum()))

    def modes(self, x: np.ndarray, s: float, count: int) -> np.ndarray:
        """Orthonormal rows that span the modes whose eigenvalues are nearest to zero."""
        spectrum = self._stability.at(self._admissible(x, s), count=count + 2, modes=True)
        if len(spectrum.eigenvalues) < count:
            raise np.linalg.LinAlgError("The modes were not found.")
        modes = spectrum.softest(count)
        products = [[self.inner(one, other) for one in modes] for other in modes]
        return np.linalg.solve(np.linalg.cholesky(products), modes)

    def _admissible(self, x: np.ndarray, s: float) -> np.ndarray:
        """Set the parameter, and give x with the Dirichlet data for it."""
        self.set_parameter(s)
        return np.where(self._free, x, self._equations.prescribed)


def equation_on_each_rank(
    problem: Problem | System, name: str, interval: tuple[float, float], comm: MPI.Comm
) -> Equation:
    """Collective."""
    with failing_together(comm):
        require_problem(problem)
        if not isinstance(name, str):
            raise TypeError(f"Give the parameter by its name, not as a {type(name).__name__}.")
        typical = problem.at(**{name: _typical(interval)})

    def prepared(discrete: Discrete) -> Equation:
        equation = Equation(discrete, name, interval)
        _require_use(equation, name)
        return equation

    return built_on_each_rank(typical, comm, prepared)


def _typical(interval: tuple[float, float]) -> float:
    """A value inside, at which no term is likely to vanish."""
    return interval[0] + (interval[1] - interval[0]) / np.e


def _require_use(equation: Equation, name: str) -> None:
    problem, mass = equation.problem, equation.problem.description.mass
    if callable(mass) and named_by(mass, 0, {name: None}):  # a time scale moves Hopf points
        return
    # Samples of the residual could miss a term that is zero or infinite at all of them.
    constants = [] if isinstance(problem, DiscreteSystem) else problem.F.constants()
    before = [np.copy(constant.value) for constant in constants]
    equation.set_parameter(sum(equation.interval) / 2)
    if any((constant.value != old).any() for constant, old in zip(constants, before, strict=True)):
        return
    if not depends_on_s(equation, 0 * equation.probe, equation.probe, *equation.interval):
        raise ValueError(
            f"The problem does not change with {name}. Let the residual or bcs take an argument of "
            "that name, and use it."
        )


def _gram_matrix(problem: Discrete) -> scipy.sparse.csr_array | None:
    if isinstance(problem, DiscreteSystem):
        return None
    if (products := inner_products(problem.norm, [problem.space])) is None:
        return None
    return problem.matrix(problem.compiled(products[0]))
