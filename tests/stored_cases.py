"""The problems of the folders in tests/stored that release acc21ed wrote."""

from mpi4py import MPI  # noqa: F401

import ufl
from dolfinx import mesh

from adaptive_newton_fem.problems import Problem, System


def elastica():
    return Problem(
        mesh=lambda comm: mesh.create_unit_interval(comm, 8),
        residual=lambda u, v, p: (u.dx(0) * v.dx(0) - p * ufl.sin(u) * v) * ufl.dx,
        bcs=0.0,
        parameters={"p": 20.0},
        functionals={"square": lambda u: u**2 * ufl.dx},
    )


def predator_prey():
    def f(x, p):
        eaten = x[0] * x[1] / (1 + x[0])
        return [eaten - x[0] * (1 - x[0] / p), 0.5 * x[1] - eaten]

    return System(size=2, f=f, parameters={"p": 2.0}, mass=1.0)
