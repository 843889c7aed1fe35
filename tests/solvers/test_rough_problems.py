"""Kinks and rounding error, which keep Newton's updates from shrinking as they should."""

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem, NonlinearProblem
from solver_cases import DIRECT, adaptive, prefixes, reaction
from ufl import div, dx, grad, inner

from adaptive_newton_fem import NewtonFlow, find_root, guesses, problems, sweep


def left_end(V, value=0.0):
    data = fem.Function(V)
    data.x.array[:] = value
    return fem.dirichletbc(data, fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], 0)))


def rubber(u, v):
    deformation = ufl.Identity(2) + grad(u)
    log_volume = ufl.ln(ufl.det(deformation))
    energy = inner(deformation, deformation) / 2 - log_volume + 2 * log_volume**2
    return ufl.derivative(energy * dx, u, v)


def vectors(comm):
    return fem.functionspace(mesh.create_unit_square(comm, 8, 8), ("Lagrange", 1, (2,)))


@pytest.mark.parametrize("options", [{}, {"snes_rtol": 1e-8, "snes_stol": 0}])
@pytest.mark.parametrize(("first", "second"), [(0.1, 0), (1e-4, 0), (0.1, 1e-10)])
def test_unloading_ends_in_the_rounding_error_of_the_identity(first, second, options):
    V = vectors(MPI.COMM_WORLD)
    u, v, load = fem.Function(V), ufl.TestFunction(V), fem.Constant(V.mesh, 0.0)
    problem = adaptive(rubber(u, v) + load * v[1] * dx, u, [left_end(V)], DIRECT | options)
    for load.value in (first, second):
        problem.solve()
        assert problem.result.converged
        assert problem.result.iterations < 7

    w = ufl.TrialFunction(V)
    elasticity = (inner(grad(w) + grad(w).T, grad(v)) + 4 * div(w) * div(v)) * dx
    linear = LinearProblem(
        elasticity,
        -load * v[1] * dx,
        bcs=[left_end(V)],
        petsc_options_prefix=next(prefixes),
        petsc_options=DIRECT,
    )
    np.testing.assert_allclose(u.x.array, linear.solve().x.array, rtol=0, atol=1e-14)


@pytest.mark.parametrize("engine", ["petsc", "batched"])
@pytest.mark.parametrize("step", [None, NewtonFlow()])
def test_a_sweep_finds_the_unloaded_state(engine, step):
    problem = problems.Problem(space=vectors, residual=rubber, bcs=left_end)
    family = guesses.Family(lambda x, a: a * x[0] ** 2, a=np.linspace(0.01, 0.1, 8))
    result = sweep(problem, family, step=step, engine=engine)
    assert result.integral.tolist() == [0] * 8


def test_find_root_ends_in_the_rounding_error_of_a_constant():
    found = find_root(
        lambda x: (x + 300) ** 4 - 300.0**4 + 3e-7, 20.0, jac=lambda x: 4 * (x + 300) ** 3
    )
    assert found.converged
    assert abs(found.x) < 1e-13


@pytest.mark.parametrize("size", [1e-9, 1e-12, 1e-20])
def test_a_fine_nonlinearity_does_not_pass_for_rounding_error(size):
    def f(x):
        return x + 5 * size * np.tanh(100 * x / size) - 2 * size

    found = find_root(f, 1.0, jac=lambda x: 1 + 500 * (1 - np.tanh(100 * x / size) ** 2))
    assert found.converged
    assert abs(f(found.x)) < 1e-7 * size


def test_a_solve_from_the_solution_ends_under_an_unreachable_tolerance():
    F, u, bcs = reaction()
    adaptive(F, u, bcs).solve()
    problem = adaptive(F, u, bcs, DIRECT | {"snes_stol": 0, "snes_rtol": 1e-14})
    problem.solve()
    assert problem.result.converged
    assert problem.result.iterations < 4


@pytest.mark.parametrize("reynolds", [10, 100, 400])
def test_a_driven_cavity_with_an_undetermined_pressure(reynolds):
    domain = mesh.create_unit_square(MPI.COMM_SELF, 12, 12)
    parts = [
        basix.ufl.element("P", "triangle", 2, shape=(2,)),
        basix.ufl.element("P", "triangle", 1),
    ]
    W = fem.functionspace(domain, basix.ufl.mixed_element(parts))
    w, viscosity = fem.Function(W), fem.Constant(domain, 1 / reynolds)
    (u, p), (v, q) = ufl.split(w), ufl.TestFunctions(W)
    F = (viscosity * inner(grad(u), grad(v)) + inner(grad(u) * u, v) - p * div(v) - q * div(u)) * dx
    lid = fem.Function(W.sub(0).collapse()[0])
    lid.interpolate(lambda x: [np.isclose(x[1], 1) * (abs(x[0] - 0.5) < 0.499) * 1.0, 0 * x[0]])
    facets = mesh.locate_entities_boundary(domain, 1, lambda x: x[0] < 2)
    dofs = fem.locate_dofs_topological((W.sub(0), lid.function_space), 1, facets)
    bcs = [fem.dirichletbc(lid, dofs, W.sub(0))]

    problem = adaptive(F, w, bcs)
    problem.solve()
    assert problem.result.converged
    assert problem.result.iterations < 25
    ours = w.sub(0).collapse().x.array
    w.x.array[:] = 0
    options = DIRECT | {"mat_mumps_icntl_24": 1, "snes_rtol": 1e-12, "snes_stol": 0}
    NonlinearProblem(
        F, w, bcs=bcs, petsc_options_prefix=next(prefixes), petsc_options=options
    ).solve()
    np.testing.assert_allclose(ours, w.sub(0).collapse().x.array, atol=1e-9)


def melting(u, v):
    enthalpy = u + 5 * ufl.max_value(0, ufl.min_value(1, 100 * u))
    return (50 * (enthalpy + 0.5) * v + 0.1 * inner(grad(u), grad(v))) * dx(degree=2)


@pytest.mark.parametrize("engine", ["petsc", "batched"])
def test_full_steps_that_circle_between_kinks_are_cut(engine):
    problem = problems.Problem(
        mesh=lambda comm: mesh.create_unit_interval(comm, 100),
        residual=melting,
        bcs=lambda V: left_end(V, 1.0),
    )
    family = guesses.Family(lambda x, a: a, a=np.linspace(-0.5, 0.5, 8))
    result = sweep(problem, family, engine=engine, max_iterations=50)
    assert result.converged.all()
    (solution,) = result.solutions

    u = solution.function()
    V, u.x.array[:] = u.function_space, -0.5
    F, bcs = melting(u, ufl.TestFunction(V)), [left_end(V, 1.0)]
    NonlinearProblem(
        F, u, bcs=bcs, petsc_options_prefix=next(prefixes), petsc_options=DIRECT
    ).solve()
    np.testing.assert_allclose(solution.function().x.array, u.x.array, atol=1e-7)
