"""The examples of Amrein and Wihler."""

import math
import os
from collections.abc import Callable
from functools import partial
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx.mesh import Mesh, create_unit_interval, create_unit_square
from ufl import dx, grad, inner
from ufl.core.expr import Expr

from .._checks import require_memory, whole_number
from .description import Problem, System
from .limits import require_copies_fit

# The two solutions of Bratu's problem lie on either side of its fold, whose maximum this is.
_BRATU_FOLD = 1.1868
# The error of such a mesh is about 1e-10. Ten times as many cells cost half a minute for one solve.
_MOST_CELLS_IN_1D = 100_000
# For each interval or square: the mesh, the matrices and the factors.
_BYTES_PER_CELL = 2500.0


def cubic(mesh: Callable[[Any], Any] | str | os.PathLike, *, name: str = "Δu + u³ = 0") -> Problem:
    """Δu + u³ = 0 with zero boundary values, on a mesh file or a function of the communicator."""
    return Problem(
        name=name,
        mesh=mesh,
        residual=lambda u, v: (inner(grad(u), grad(v)) - u**3 * v) * dx,
        bcs=0.0,
        norm="H10",
        functionals={"energy": lambda u: (inner(grad(u), grad(u)) / 2 - u**4 / 4) * dx},
        known={"u₀": lambda u: not u.any(), "u₊": _is_positive, "u₋": lambda u: _is_positive(-u)},
    )


def cubic_square(cells: int = 32) -> Problem:
    """Δu + u³ = 0 on the unit square, with P1 elements on cells × cells squares."""
    return cubic(_unit_mesh(cells, 2))


def cubic_interval(cells: int = 100) -> Problem:
    """u'' + u³ = 0 on the unit interval, with zero ends and P1 elements."""
    return cubic(_unit_mesh(cells, 1), name="u″ + u³ = 0")


def bratu(cells: int = 100) -> Problem:
    """u'' + λeᵘ = 0 on the unit interval, with zero ends and P1 elements. The paper has λ = e."""

    def residual(u: Expr, v: Expr, lam: Expr | float = math.e) -> ufl.Form:
        # Sweeps that were stored before λ had a name know the form by the paper's spelling.
        source = ufl.exp(u + 1) if lam is math.e else lam * ufl.exp(u)
        return (inner(grad(u), grad(v)) - source * v) * dx

    return Problem(
        name="u″ + λ exp(u) = 0",
        mesh=_unit_mesh(cells, 1),
        residual=residual,
        parameters={"lam": math.e},
        bcs=0.0,
        norm="H10",
        known={"u₁": lambda u: u.max() < _BRATU_FOLD, "u₂": lambda u: u.max() > _BRATU_FOLD},
    )


def complex_cubic() -> System:
    """z³ − 2z − 4 = 0, for z = x + iy."""

    def f(x: np.ndarray) -> list:
        z = x[0] + 1j * x[1]
        value = (z * z - 2) * z - 4
        return [value.real, value.imag]

    def jac(x: np.ndarray) -> list:
        slope = 3 * (x[0] + 1j * x[1]) ** 2 - 2
        return [[slope.real, -slope.imag], [slope.imag, slope.real]]

    roots = {"2": (2, 0), "−1+i": (-1, 1), "−1−i": (-1, -1)}
    known = {name: partial(np.allclose, root, atol=1e-3) for name, root in roots.items()}
    return System(name="z³ − 2z − 4 = 0", size=2, f=f, jac=jac, known=known)


def exp_sin() -> System:
    """exp(x² + y²) = 3 and x + y = sin 3(x + y), with six roots."""

    def f(x: np.ndarray) -> list:
        return [np.exp(x[0] ** 2 + x[1] ** 2) - 3, x[0] + x[1] - np.sin(3 * (x[0] + x[1]))]

    def jac(x: np.ndarray) -> list:
        growth, wave = 2 * np.exp(x[0] ** 2 + x[1] ** 2), 1 - 3 * np.cos(3 * (x[0] + x[1]))
        return [[growth * x[0], growth * x[1]], [wave, wave]]

    def lies_at(line: int, side: int, x: np.ndarray) -> bool:
        return round(x[0] + x[1]) == line and np.sign(x[0] - x[1]) == side

    # The roots lie on three lines x + y = const, on either side of the diagonal; anticlockwise.
    places = [(-1, 1), (0, 1), (1, 1), (1, -1), (0, -1), (-1, -1)]
    known = {f"r{n}": partial(lies_at, *place) for n, place in zip("₁₂₃₄₅₆", places, strict=True)}
    return System(name="exp(x² + y²) = 3, x + y = sin 3(x + y)", size=2, f=f, jac=jac, known=known)


def _is_positive(u: np.ndarray) -> bool:
    # Meshes with obtuse angles let a positive solution dip a little below zero.
    return bool(u.max() > 0 and u.min() >= -1e-4 * u.max())


def _unit_mesh(cells: int, dimension: int) -> Callable[[Any], Any]:
    cells = whole_number("cells", cells, at_least=2)
    if dimension == 1 and cells > _MOST_CELLS_IN_1D:
        raise ValueError(
            f"cells={cells} is too many: a built-in interval has at most {_MOST_CELLS_IN_1D:,}, "
            "where the mesh's error is already about 1e-10. Use fewer cells, or your own mesh=."
        )
    what, needed = f"A mesh with cells={cells}", _BYTES_PER_CELL * cells**dimension
    require_memory(what, needed, "Use fewer cells.")

    def make(comm: MPI.Comm) -> Mesh:
        require_copies_fit(what, needed, comm)  # only now is their number known
        if dimension == 1:
            return create_unit_interval(comm, cells)
        return create_unit_square(comm, cells, cells)

    return make
