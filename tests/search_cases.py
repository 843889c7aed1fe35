"""Small problems whose solutions are known in closed form or by counting."""

from mpi4py import MPI  # noqa: F401

import numpy as np
import ufl
from dolfinx import fem, mesh

from adaptive_newton_fem.problems import Problem, System


def chafee_infante(cells=24):
    """u'' + k(u − u³/s²) = 0 with zero ends: 0, and a pair of index n − 1 for each nπ < √k."""
    return Problem(
        mesh=lambda comm: mesh.create_unit_interval(comm, cells),
        parameters={"k": 120.0, "s": 1.0},
        residual=lambda u, v, k, s: (u.dx(0) * v.dx(0) - k * (u - u**3 / s**2) * v) * ufl.dx,
        bcs=0.0,
    )


def arrhenius():
    """An S-shaped curve at λ = 2, whose top is 10⁴ times its foot, and a pole at u = −10."""
    return Problem(
        mesh=lambda comm: mesh.create_unit_interval(comm, 100),
        parameters={"lam": 2.0, "e": 0.1},
        residual=lambda u, v, lam, e: (
            (u.dx(0) * v.dx(0) - lam * ufl.exp(u / (1 + e * u)) * v) * ufl.dx
        ),
        bcs=0.0,
    )


def phases():
    """A complex field with zero ends: 0, and one circle of phases for each nπ < √50."""
    return Problem(
        space=lambda comm: fem.functionspace(mesh.create_unit_interval(comm, 12), ("P", 1, (2,))),
        residual=lambda u, v: (
            (ufl.inner(u.dx(0), v.dx(0)) - 50 * (1 - ufl.dot(u, u)) * ufl.dot(u, v)) * ufl.dx
        ),
        bcs=0.0,
    )


def square():
    """Δu + 65(u − u³) = 0, on triangles that lack the square's mirror lines: 11 solutions."""
    return Problem(
        mesh=lambda comm: mesh.create_unit_square(comm, 16, 16),
        residual=lambda u, v: (ufl.dot(ufl.grad(u), ufl.grad(v)) - 65 * (u - u**3) * v) * ufl.dx,
        bcs=0.0,
    )


def stirred_tank():
    """Three steady states. At a negative temperature, the Jacobian is of size 10²⁰ and more."""

    def f(x):
        rate = 7.2e10 * np.exp(-8750 / x[1]) * x[0]
        return [1 - x[0] - rate, 350 - x[1] + 209.2 * rate + 2.092 * (300 - x[1])]

    return System(size=2, f=f)


def wells(size):
    """3^size roots, with every coordinate in {−1, 0, 1}."""
    return System(size=size, f=lambda x: [(j + 1) * (x[j] ** 3 - x[j]) for j in range(size)])
