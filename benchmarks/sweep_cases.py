"""The problems and seeded guesses that the benchmarks of sweeps share."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from many_solutions import sudden_expansion
from ufl import avg, dot, dS, ds, dx, grad, inner, jump

from adaptive_newton_fem import guesses, problems
from adaptive_newton_fem.engines.batched.model import BatchedModel
from adaptive_newton_fem.problems.discrete import DiscreteProblem
from adaptive_newton_fem.problems.spaces import build_space

type Case = tuple[problems.Problem, guesses.Guesses]


def hat_rows(count: int) -> np.ndarray:
    return np.random.default_rng(0).uniform([0.01, -4], [0.99, 4], (count, 2))


def hill_rows(count: int) -> np.ndarray:
    return np.random.default_rng(0).uniform([1, 1, -8], [39, 39, 8], (count, 3))


def interval(cells: int, count: int) -> Case:
    return problems.cubic_interval(cells), guesses.Hats.at(hat_rows(count))


def square(cells: int, count: int) -> Case:
    return problems.cubic_square(cells), guesses.Hills.at(hill_rows(count))


def expansion(count: int) -> Case:
    """Taylor-Hood flow, from sums of the six lowest modes."""
    rows = np.random.default_rng(0).uniform(-0.15, 0.15, (count, 6))
    return sudden_expansion(), guesses.Eigenmodes.at(rows)


def interior_penalty(cells: int, count: int) -> Case:
    """∇·((1 + u²/100)∇u) + u³ = 0 with discontinuous P1 elements, so facets are nonlinear too."""

    def residual(u: fem.Function, v: ufl.Argument) -> ufl.Form:
        domain = u.function_space.mesh
        n, penalty, k = ufl.FacetNormal(domain), 10 / ufl.CellDiameter(domain), 1 + u**2 / 100
        inside = avg(penalty) * jump(u) * jump(v)
        inside -= dot(avg(grad(u)), jump(v, n)) + dot(avg(grad(v)), jump(u, n))
        outside = penalty * u * v - dot(grad(u), n) * v - dot(grad(v), n) * u
        return (k * inner(grad(u), grad(v)) - u**3 * v) * dx + avg(k) * inside * dS + outside * ds

    def space(comm: MPI.Comm) -> fem.FunctionSpace:
        return fem.functionspace(mesh.create_unit_square(comm, cells, cells), ("DG", 1))

    return problems.Problem(space=space, residual=residual), guesses.Hills.at(hill_rows(count))


def batched_model(problem: problems.Problem) -> BatchedModel:
    return BatchedModel(DiscreteProblem(problem, build_space(problem, MPI.COMM_SELF)))
