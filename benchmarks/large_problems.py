"""Diagrams of the sizes that people compute, with known answers; and each as a plain script."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from textbook_diagrams import cantilever
from ufl import div, dot, dx, grad, inner, split

from adaptive_newton_fem import read_mesh
from adaptive_newton_fem.problems import Problem

MESHES = Path(__file__).parent.parent / "meshes"
MUMPS = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}


class Case(NamedTuple):
    problem: Problem  # its parameter is named p
    interval: tuple[float, float]
    points: list[tuple[str, float]]  # those that must be there
    within: float  # relative
    at_the_end: int  # the number of solutions at the interval's upper end
    has_solutions_of_the_mesh: bool = False  # of which a diagram may rightly warn


def _held(
    space: fem.FunctionSpace, where: Callable, value: float = 0.0, dim: int = 1
) -> fem.DirichletBC:
    space.mesh.topology.create_connectivity(dim, 2)
    entities = mesh.locate_entities_boundary(space.mesh, dim, where)
    return fem.dirichletbc(value, fem.locate_dofs_topological(space, dim, entities), space)


def _at(axis: int, *values: float) -> Callable:
    return lambda x: np.isclose(x[axis][:, None], values).any(axis=1)


def _taylor_hood(domain: mesh.Mesh, scalars: int = 0) -> fem.FunctionSpace:
    kinds = [(2, (2,)), (1, None), *[(2, None)] * scalars]
    parts = [basix.ufl.element("P", domain.basix_cell(), k, shape=shape) for k, shape in kinds]
    return fem.functionspace(domain, basix.ufl.mixed_element(parts))


def bratu_square(cells: int = 128) -> Case:
    problem = Problem(
        mesh=lambda comm: mesh.create_unit_square(comm, cells, cells),
        residual=lambda u, v, p: (dot(grad(u), grad(v)) - p * ufl.exp(u) * v) * dx,
        bcs=0.0,
        parameters={"p": 1.0},
    )
    return Case(problem, (1, 8), [("fold", 6.8081244)], 3 / cells**2, 0)


def broken_pitchfork(cells: int = 100) -> Case:
    """A small source parts the pitchfork at 2π². Its far side touches no other branch."""
    problem = Problem(
        mesh=lambda comm: mesh.create_unit_square(comm, cells, cells),
        residual=lambda u, v, p: (dot(grad(u), grad(v)) + (u**3 - p * u - 0.1) * v) * dx,
        bcs=0.0,
        parameters={"p": 1.0},
    )
    # The amplitude a of sin πx·sin πy has (p − 2π²)a = 9a³/16 − 1.6/π², nearly.
    fold = 2 * np.pi**2 + 3 * (9 / 16) ** (1 / 3) * (0.8 / np.pi**2) ** (2 / 3)
    return Case(problem, (0, 40), [("fold", fold)], 1e-3 + 3 / cells**2, 3)


def convection(cells: tuple[int, int] = (10, 7)) -> Case:
    """Rayleigh-Bénard convection between free-slip walls; p is Rayleigh's number."""
    width = 2**0.5

    def bcs(W: fem.FunctionSpace) -> list[fem.DirichletBC]:
        sides, lids = _at(0, 0, width), _at(1, 0, 1)
        corner = _held(W.sub(1), lambda x: _at(0, 0)(x) & _at(1, 0)(x), dim=0)
        slips = [_held(W.sub(0).sub(0), sides), _held(W.sub(0).sub(1), lids)]
        return [*slips, _held(W.sub(2), lids), corner]

    def residual(w: fem.Function, z: ufl.Argument, p: fem.Constant) -> ufl.Form:
        (u, pressure, T), (v, q, s) = split(w), split(z)
        flow = inner(grad(u), grad(v)) + dot(grad(u) * u, v) - pressure * div(v) - q * div(u)
        heat = dot(grad(T), grad(s)) + (dot(u, grad(T)) - u[1]) * s
        return (flow - p * T * v[1] + heat) * dx

    def space(comm: MPI.Comm) -> fem.FunctionSpace:
        corners, kind = [[0, 0], [width, 1]], mesh.CellType.quadrilateral
        return _taylor_hood(mesh.create_rectangle(comm, corners, cells, kind), scalars=1)

    problem = Problem(
        space=space,
        residual=residual,
        bcs=bcs,
        parameters={"p": 700.0},
        parts=["velocity", "pressure", "temperature"],
        mass=lambda w, z: (dot(split(w)[0], split(z)[0]) + split(w)[2] * split(z)[2]) * dx,
    )
    onsets = [("branch", 27 * np.pi**4 / 4), ("branch", 27 * np.pi**4 / 2)]
    return Case(problem, (500, 1500), onsets, 5e-4, 5)


def wake(fine: bool = False) -> Case:
    """Flow past a cylinder; p is Reynolds's number. Fluid may also re-enter at the outlet."""
    path = MESHES / ("wake_fine.msh" if fine else "wake_coarse.msh")

    def bcs(W: fem.FunctionSpace) -> list[fem.DirichletBC]:
        x, y = W.sub(0).sub(0), W.sub(0).sub(1)
        walls = [_held(part, lambda X: np.hypot(X[0], X[1]) < 0.6) for part in (x, y)]
        inflow = [_held(x, _at(0, -10), 1.0), _held(y, _at(0, -10))]
        return [*inflow, _held(y, _at(1, -10, 10)), *walls]

    def residual(w: fem.Function, z: ufl.Argument, p: fem.Constant) -> ufl.Form:
        (u, pressure), (v, q) = split(w), split(z)
        momentum = inner(grad(u), grad(v)) / p + dot(grad(u) * u, v) - pressure * div(v)
        return (momentum - q * div(u)) * dx

    problem = Problem(
        space=lambda comm: _taylor_hood(read_mesh(path, comm).mesh),
        residual=residual,
        bcs=bcs,
        parameters={"p": 40.0},
        parts=["velocity", "pressure"],
        mass=lambda w, z: inner(split(w)[0], split(z)[0]) * dx,
    )
    return Case(problem, (30, 60), [("hopf", 46.0005 if fine else 48.3141)], 1e-4, 1, True)


def square_column(cells: tuple[int, int, int] = (10, 2, 2)) -> Case:
    """A double point, past which the column bends towards one of four faces or four edges."""
    problem = cantilever(cells, mesh.CellType.hexahedron)
    return Case(problem, (0, 1.5), [("branch", 1.008083)], 2e-5, 9)


LARGE = [bratu_square, convection, wake, square_column, broken_pitchfork]


def as_script(
    problem: Problem, value: float, solver_class: type, comm: MPI.Comm = MPI.COMM_WORLD
) -> tuple:
    """A solver with MUMPS as a user would write it, and the constant p in its form."""
    if problem.space is not None:
        V = problem.space(comm)
        bcs = problem.bcs(V)
    else:
        V = fem.functionspace(problem.mesh(comm), ("P", 1))
        bcs = [_held(V, lambda x: x[0] > -1)]
    u, p = fem.Function(V), fem.Constant(V.mesh, float(value))
    F = problem.residual(u, ufl.TestFunction(V), p)
    return solver_class(F, u, bcs=bcs, petsc_options_prefix="script_", petsc_options=MUMPS), p
