"""The largest eigenvalues of an operator: roughly by projection, and exactly by SLEPc.

A Krylov method sees only the components with the largest numbers. So each operator is balanced
first, which changes no eigenvalue and takes out the units.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from .protocols import EPSILON, Map
from .unknowns import Unknowns

# Loading SLEPc adds a collective call at exit, so it must not be left to the ranks that need it.
with suppress(ImportError):
    import slepc4py.SLEPc  # noqa: F401


class NotConverged(ArithmeticError):
    """The eigenvalues are unknown."""


class Balance(NamedTuple):
    scales: np.ndarray  # for each entry, a unit in which no component feeds another too much
    image: np.ndarray  # of a random vector, in those units


def balanced(operator: Map, unknowns: Unknowns, stream: int = 6) -> Balance:
    """Units in which no component feeds another more than the operator grows.

    Each component goes through the operator alone. One that feeds nothing, like a multiplier in a
    difference of Jacobians, keeps its user's unit, and could drown the others in rounding error.
    """
    images = [operator(unknowns.scattered(unit, stream)) for unit in np.eye(unknowns.count)]
    gains, scales = np.transpose([*map(unknowns.sizes, images)]), np.ones(unknowns.count)
    if np.isfinite(gains).all() and (radius := np.abs(np.linalg.eigvals(gains)).max()):
        for _ in range(unknowns.count):
            scales = np.maximum(scales, gains @ scales / (2 * radius))
    return Balance(scales[unknowns.labels], scales @ images / scales[unknowns.labels])


class Projection(NamedTuple):
    """Operators on a subspace that holds their dominant modes."""

    matrices: np.ndarray  # one for each operator
    remainders: np.ndarray  # the Gram matrix of what the first one maps out of the subspace


def projection(
    operators: Sequence[Map], unknowns: Unknowns, steps: range, enough: float = 0.0
) -> Projection:
    """Arnoldi's method for several operators, which extends the basis by the largest remainder.

    It takes a number of steps in the given range, and stops once no remainder exceeds `enough`.
    """
    scales, start = balanced(operators[0], unknowns)
    count, size = len(operators), scales.size
    basis, images = np.zeros((steps.stop, size)), np.zeros((steps.stop, count, size))
    left = np.array([start, *(op(scales * unknowns.random(6)) / scales for op in operators[1:])])
    used, largest = 0, 0.0
    while used < steps.stop:
        lengths = np.sqrt(unknowns.total(left**2 @ unknowns.weights))
        largest = max(largest, length := lengths.max())
        if not np.isfinite(length):
            raise NotConverged
        if length <= EPSILON**0.75 * largest or (used >= steps.start and length <= enough):
            break
        vector = left[lengths.argmax()] / length
        vector -= unknowns.dot(basis[:used], vector) @ basis[:used]
        basis[used] = vector = vector / np.sqrt(unknowns.dot(vector, vector))
        images[used] = [operator(scales * vector) / scales for operator in operators]
        used += 1
        others = left[np.arange(len(left)) != lengths.argmax()]  # that one now lies in the basis
        left = _outside(unknowns, basis[:used], images[used - 1])
        if len(others):
            left = np.vstack([_outside(unknowns, vector[None], others), left])
    basis, images = basis[:used], images[:used]
    matrices = unknowns.total(basis * unknowns.weights @ images.transpose(1, 2, 0))
    left = _outside(unknowns, basis, images[:, 0])
    return Projection(matrices, unknowns.total(left * unknowns.weights @ left.T))


def _outside(unknowns: Unknowns, basis: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return rows - unknowns.total(rows * unknowns.weights @ basis.T) @ basis


class _Shell:
    def __init__(self, operator: Map, scales: np.ndarray) -> None:
        self._operator, self._scales = operator, scales

    def mult(self, _: PETSc.Mat, given: PETSc.Vec, got: PETSc.Vec) -> None:
        got.array_w[:] = self._operator(given.array_r * self._scales) / self._scales


def largest_eigenpairs(
    operator: Map, unknowns: Unknowns, count: int, tolerance: float, least_steps: int = 0
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """At least `count` eigenvalues by falling size, or all; their modes in rows; and residuals.

    It is SLEPc's Krylov-Schur method; see Stewart, SIAM J. Matrix Anal. Appl. 23 (2002).

    Raises:
        NotConverged: If fewer were found.
    """
    from slepc4py import SLEPc

    (scales, start), whole = balanced(operator, unknowns), round(unknowns.entries.sum())
    if not unknowns.is_finite(start):
        raise NotConverged
    if whole <= max(2 * count + 40, least_steps):
        return _all_eigenpairs(operator, unknowns, scales)
    sizes = ((scales.size, whole),) * 2
    shell = PETSc.Mat().createPython(sizes, _Shell(operator, scales), comm=unknowns.comm)
    shell.setUp()
    real, imaginary = shell.createVecs()
    solver = SLEPc.EPS().create(unknowns.comm)
    solver.setOperators(shell)
    solver.setProblemType(SLEPc.EPS.ProblemType.NHEP)
    solver.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_MAGNITUDE)
    real.array_w[:] = start
    solver.setInitialSpace([real])
    solver.setDimensions(count, max(2 * count + 12, least_steps))
    solver.setTolerances(tolerance, 40)
    try:
        solver.solve()
        if solver.getConvergedReason() <= 0:
            raise NotConverged
        values, modes, residuals = [], [], []
        for index in range(solver.getConverged()):
            values.append(solver.getEigenpair(index, real, imaginary))
            modes.append((real.array_r + 1j * imaginary.array_r) * scales)
            residuals.append(solver.getErrorEstimate(index))
    except PETSc.Error:
        raise NotConverged from None
    finally:
        for made in (solver, shell, real, imaginary):
            made.destroy()
    return np.array(values, complex), np.array(modes), np.array(residuals)


def _all_eigenpairs(
    operator: Map, unknowns: Unknowns, scales: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Unlike SLEPc's dense solver, this one first splits off columns of zeros.

    A constraint has a defective zero eigenvalue, which would else lose half of its digits.
    """
    counts = unknowns.comm.allgather(scales.size)
    own = sum(counts[: unknowns.comm.rank]) + np.arange(scales.size)
    columns = [operator(scales * (own == index)) / scales for index in range(sum(counts))]
    try:
        values, vectors = np.linalg.eig(np.hstack(unknowns.comm.allgather(np.array(columns))).T)
    except np.linalg.LinAlgError:
        raise NotConverged from None
    order = np.lexsort((-values.imag, -abs(values)))
    modes = vectors.T[order][:, own].astype(complex) * scales
    return values[order].astype(complex), modes, np.zeros(order.size)
