"""One system of equations, on a rank's NumPy share of each vector."""

import math
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from .components import Components
from .lanes import Indices

type Vector = NDArray[np.inexact]
type Evaluation = tuple[Vector, Vector]  # a point, and F there
NO_EVALUATION: Evaluation = (np.empty(0), np.empty(0))
# A sum of squares in this range has lost nothing to underflow or overflow, in single precision too.
_SAFE_SQUARES = 1e-30, 1e30
# Above this length OpenBLAS starts threads, which then spin on the cores of other ranks.
_UNTHREADED = 10_000


class Equations(Protocol):
    """F and its Jacobian J. Vectors are never changed in place, and all calls are collective."""

    components: Components
    is_direct: bool  # whether the linear solver factorises J
    is_distributed: bool  # over several ranks
    comm: Any  # their communicator, or None
    held: Indices  # the entries with a Dirichlet condition, where J has a unit row and column

    def residual(self, x: Vector) -> Vector:
        """F(x). It is remembered for the last point and the last iterate, by identity."""

    def lifted_residual(self, x: Vector) -> Vector:
        """F at an iterate, plus the coupling to unmet Dirichlet conditions that J leaves out."""

    def factorise(self, x: Vector, shift: Vector | None = None) -> bool:
        """Set up for J(x), with `shift` added to its diagonal. False if a pivot fails."""

    def diagonal(self) -> Vector:
        """The diagonal of that matrix."""

    def solve(self, right: Vector, accuracy: float | None = None) -> Vector | None:
        """J⁻¹·right, or None if the linear solver fails. An `accuracy` replaces its tolerances."""

    def linear_failure(self) -> str | None:
        """Why a Krylov solver has failed in the last solve, with a remedy."""

    def substitute(self, right: Vector) -> Vector:
        """The same by one back-substitution, where the solver `is_direct`."""

    def times(self, vector: Vector) -> Vector:
        """J·vector."""

    def term_sizes(self, changes: Vector) -> Vector:
        """About |J|·changes."""

    def scatter(self) -> Vector:
        """Fixed random numbers between −1 and 1, one for each entry."""

    def weighted(self, vector: Vector) -> Vector:
        """The norm's matrix times the vector."""

    def norm_diagonal(self) -> Vector:
        """The diagonal of that matrix."""

    def total(self, numbers: np.ndarray) -> np.ndarray:
        """The sums over all ranks."""

    def greatest(self, numbers: np.ndarray) -> np.ndarray:
        """The maxima over all ranks, where NaN counts as infinite."""

    def vetted(self, x: Vector, y: Vector) -> Vector:
        """Where to go in place of the step from x to y; y itself if nobody objects."""


def largest(equations: Equations, *vectors: Vector) -> np.ndarray:
    """The maximum norm of each."""
    sizes = np.zeros(len(vectors))
    for index, vector in enumerate(vectors):
        if vector.size:
            magnitudes = np.abs(vector)
            size = magnitudes[magnitudes.argmax()]  # a third of the time of max(), if short
            sizes[index] = size if size < math.inf else math.inf
    return equations.greatest(sizes) if equations.is_distributed else sizes


def local_dot(a: Vector, b: Vector) -> complex:
    """The Euclidean inner product on this rank."""
    return (np.vdot(a, b) if a.size <= _UNTHREADED else np.einsum("i,i", a.conj(), b)).item()


def dot(equations: Equations, a: Vector, b: Vector) -> float:
    """The real part of the Euclidean inner product."""
    here = float(local_dot(a, b).real)
    return equations.total(np.array([here])).item() if equations.is_distributed else here


def inner(equations: Equations, a: Vector, b: Vector) -> float:
    """The norm's inner product."""
    return dot(equations, a, equations.weighted(b))


def norm(equations: Equations, vector: Vector) -> float:
    """The problem's norm, or infinity."""
    square = abs(inner(equations, vector, vector))
    return math.sqrt(square) if square < math.inf else math.inf


def euclidean(equations: Equations, vector: Vector) -> float:
    """The Euclidean norm, with no overflow on the way."""
    square = dot(equations, vector, vector)
    if _SAFE_SQUARES[0] < square < _SAFE_SQUARES[1]:
        return math.sqrt(square)
    (size,) = largest(equations, vector)
    if not 0 < size < np.inf:
        return float(size)
    unit = vector / size
    return float(size * math.sqrt(dot(equations, unit, unit)))
