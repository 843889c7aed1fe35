"""Cases in which a simple stopping test would be fooled."""

import signal

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from solver_cases import DIRECT, adaptive, reaction
from ufl import dx, grad, inner

from adaptive_newton_fem import FixedStep, Prediction, Status, find_root, guesses, problems, sweep


def interval(comm):
    return mesh.create_unit_interval(comm, 10)


@pytest.mark.parametrize("step", [None, FixedStep(1.0)])
def test_a_krylov_solver_that_does_nothing(step):
    problem = adaptive(*reaction(), {"ksp_atol": 1e6}, step=step)
    problem.solve()
    assert problem.result.status is Status.LINEAR_SOLVE_FAILED


@pytest.mark.parametrize("engine", ["petsc", "batched"])
@pytest.mark.parametrize("step", [None, FixedStep(1.0), Prediction(0.1)])
def test_a_residual_that_fades_without_a_solution(engine, step):
    problem = problems.Problem(
        mesh=interval, residual=lambda u, v: (inner(grad(u), grad(v)) + ufl.exp(u) * v) * dx
    )
    family = guesses.Family(lambda x, a: a * (1 + x[0]), a=np.linspace(-2, 2, 9))
    assert not sweep(problem, family, step=step, engine=engine).converged.any()


@pytest.mark.parametrize("engine", ["petsc", "batched"])
@pytest.mark.parametrize("step", [None, FixedStep(1.0)])
def test_a_small_component_beside_a_large_one(engine, step):
    problem = problems.Problem(
        space=lambda comm: fem.functionspace(interval(comm), ("Lagrange", 1, (2,))),
        residual=lambda u, v: ((u[0] ** 3 - u[0]) * v[0] + (u[1] - 1e8) * v[1]) * dx,
    )
    family = guesses.Family(lambda x, a: a, a=[3.0])
    assert sweep(problem, family, step=step, engine=engine).integral == pytest.approx([1])


@pytest.mark.parametrize("step", [None, FixedStep(1.0)])
def test_a_small_unknown_beside_a_large_one(step):
    def f(x):
        return [x[0] ** 3 - x[0], x[1] - 1e8]

    assert find_root(f, [3.0, 1.0], step=step).x == pytest.approx([1, 1e8])
    result = sweep(problems.System(size=2, f=f), guesses.Points(x=3, y=1), step=step)
    assert result.solutions[0].values == pytest.approx([1, 1e8])


def test_decay_into_underflow_is_no_failure():
    V = fem.functionspace(interval(MPI.COMM_SELF), ("Lagrange", 1))
    u, old, v = fem.Function(V), fem.Function(V), ufl.TestFunction(V)
    problem = adaptive((1000 * u - old + u**3) * v * dx, u)
    u.x.array[:] = 1
    for _ in range(115):
        old.x.array[:] = u.x.array
        problem.solve()
        assert problem.result.converged
    assert np.abs(u.x.array).max() < 1e-300


def test_snes_force_iteration():
    problem = adaptive(*reaction(), DIRECT | {"snes_atol": 1e9, "snes_force_iteration": None})
    problem.solve()
    assert problem.result.iterations == 1


def test_eisenstat_walker_costs_few_iterations():
    problem = adaptive(*reaction(cells=24), {"snes_ksp_ew": None, "pc_type": "jacobi"})
    problem.solve()
    assert problem.result.converged
    assert problem.result.iterations < 10


def test_an_interrupt_inside_petsc_stays_an_interrupt():
    problem = adaptive(*reaction())
    problem.solver.setMonitor(lambda *_: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        problem.solve()
