"""Solutions and iterates against analytic values and an independent implementation."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
import ufl
from dolfinx import fem, mesh

from adaptive_newton_fem import (
    AdaptiveNonlinearProblem,
    FixedStep,
    NewtonFlow,
    Prediction,
    guesses,
    problems,
    sweep,
    trajectories,
)


def orders(errors):
    return np.log2(np.abs(np.divide(errors[:-1], errors[1:])))


def test_cubic_interval_converges_at_second_order():
    hat = guesses.Hats.at([(0.5, 4)])
    integrals = [sweep(problems.cubic_interval(n), hat).integral[0] for n in (25, 50, 100)]
    assert integrals[-1] == pytest.approx(2.221603, abs=1e-6)
    np.testing.assert_allclose(orders(np.array(integrals) - np.pi / np.sqrt(2)), 2, atol=0.02)


@pytest.mark.parametrize(("name", "bracket", "morse"), [("u₁", (1, 5), 0), ("u₂", (5, 9), 1)])
def test_bratu_converges_to_its_closed_form(name, bracket, morse):
    theta = scipy.optimize.brentq(lambda t: t - np.sqrt(2 * np.e) * np.cosh(t / 4), *bracket)
    errors = []
    for cells in (25, 50, 100):
        result = sweep(problems.bratu(cells), guesses.Hats.at([(0.5, 0.5), (0.5, 2.5)]))
        exact = -2 * np.log(np.cosh((result.points[:, 0] - 0.5) * theta / 2) / np.cosh(theta / 4))
        errors.append(np.abs(result.solutions[name].values - exact).max())
        assert result.solutions[name].morse_index == morse
    np.testing.assert_allclose(orders(errors), 2, atol=0.05)


def test_cubic_square_matches_the_spectral_solution():
    hill = guesses.Hills.at([(20, 20, 6)])
    found = [sweep(problems.cubic_square(n), hill).solutions["u₊"] for n in (16, 32, 64)]
    integrals = [solution.integral for solution in found]
    np.testing.assert_allclose(integrals, [2.028317, 2.007984, 2.002713], atol=1e-6)
    np.testing.assert_allclose(orders([s.largest - 6.6232532 for s in found]), 2, atol=0.1)
    energies = [solution.functionals["energy"] - 37.763404 for solution in found]
    np.testing.assert_allclose(orders(energies), 2, atol=0.05)


def test_bratu_on_the_square_has_both_maxima():
    problem = problems.Problem(
        mesh=lambda comm: mesh.create_unit_square(comm, 32, 32),
        degree=2,
        residual=lambda u, v: (ufl.inner(ufl.grad(u), ufl.grad(v)) - 6 * ufl.exp(u) * v) * ufl.dx,
        bcs=0.0,
    )
    result = sweep(problem, guesses.Eigenmodes([0, 0.5, 2, 2.5]))
    assert [s.largest for s in result.solutions] == pytest.approx([0.7971091, 2.2399105], abs=2e-5)
    assert [s.morse_index for s in result.solutions] == [0, 1]


def numpy_iterates(u, tau, count):
    """The paper's algorithm for u'' + u³ = 0 with P1 elements, in NumPy alone."""
    h, eye = 1 / (len(u) - 1), np.eye(len(u))
    points, weights = np.polynomial.legendre.leggauss(3)
    at = np.vstack([(1 - p) / 2 * eye[:-1] + (1 + p) / 2 * eye[1:] for p in points])
    w, slope = np.repeat(weights * h / 2, len(u) - 1), np.diff(eye, axis=0)
    stiffness, iterates = slope.T @ slope / h, [u]
    for _ in range(count):
        residual = stiffness @ u - at.T @ (w * (at @ u) ** 3)
        jacobian = stiffness - at.T @ ((3 * w * (at @ u) ** 2)[:, None] * at)
        delta = np.pad(scipy.linalg.solve(jacobian[1:-1, 1:-1], -residual[1:-1]), 1)
        u = u + min(np.sqrt(2 * tau / np.sqrt(delta @ stiffness @ delta)), 1) * delta
        iterates.append(u)
    return np.array(iterates)


@pytest.mark.parametrize("engine", ["petsc", "batched"])
@pytest.mark.parametrize("hat", [(0.3, 3.5), (0.8, -1.5)])
def test_prediction_is_the_papers_algorithm(engine, hat):
    hats = guesses.Hats.at([hat])
    (path,) = trajectories(problems.cubic_interval(), hats, step=Prediction(0.1), engine=engine)
    x = np.linspace(0, 1, 101)
    expected = numpy_iterates(
        np.interp(x, [0, hat[0], 1], [0, hat[1], 0]), 0.1, len(path.values) - 1
    )
    assert len(expected) > 6
    np.testing.assert_allclose(path.values[:, np.argsort(path.points[:, 0])], expected, 0, 1e-10)


def test_the_last_steps_are_full_and_converge_quadratically():
    V = fem.functionspace(mesh.create_unit_interval(MPI.COMM_SELF, 100), ("Lagrange", 1))
    u, v = fem.Function(V), ufl.TestFunction(V)
    u.interpolate(lambda x: 18 * x[0] * (1 - x[0]) ** 0.8)
    ends = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0] * (1 - x[0]), 0))
    problem = AdaptiveNonlinearProblem(
        (u.dx(0) * v.dx(0) - u**3 * v) * ufl.dx,
        u,
        bcs=[fem.dirichletbc(0.0, ends, V)],
        petsc_options_prefix="rate_",
        step=Prediction(0.1),
        norm="H10",
    )
    problem.solve()
    t, norms, _ = np.transpose(problem.result.history)
    assert t[0] < 0.5
    assert (t[-3:] == 1).all()
    a, b, c = np.log(norms[norms > 1e-12][-3:])
    assert (c - b) / (b - a) == pytest.approx(2, abs=0.2)


def test_the_papers_single_run_from_a_hat():
    def reached(rule, norm):
        problem = replace(problems.cubic_interval(), norm=norm)
        return sweep(problem, guesses.Hats.at([(0.5, -2.405)]), step=rule).solutions.names

    assert reached(FixedStep(1.0), "H10") == ["u₊"]
    assert reached(NewtonFlow(), "H10") == reached(Prediction(0.5), "l2") == ["u₀"]
