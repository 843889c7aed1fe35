"""SNES, arrays and lanes give one verdict, which plain NumPy confirms."""

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

from adaptive_newton_fem import (
    CorrectedPrediction,
    FixedStep,
    Prediction,
    find_root,
    guesses,
    problems,
    sweep,
    trajectories,
)

CELLS, GUESSES = 3, 6


def terms(x, c, exp):
    """c₀ + c₁x + c₂x² + c₃x³ + c₄eˣ"""
    return [c[0] + 0 * x, c[1] * x, c[2] * x**2, c[3] * x**3, c[4] * exp(x)]


def random_problem(seed):
    """A chain of four unknowns as arrays, and as the lumped weak form that gives the same."""
    random = np.random.default_rng(seed)
    c = random.normal(size=5) * (random.uniform(size=5) < 0.7)
    c[4] = c[4] if c[1:].any() else 1.0
    stiffness, unit = 10 ** random.uniform(-1, 1), 10 ** random.uniform(-6, 6)
    weights = np.array([0.5, 1, 1, 0.5])[:, None] / CELLS
    differences = np.diff(np.eye(CELLS + 1), axis=0)
    laplacian = stiffness * CELLS * differences.T @ differences

    def f(x):
        x = np.reshape(x, (CELLS + 1, -1)) / unit
        return laplacian @ x + weights * sum(terms(x, c, np.exp))

    def sizes(x):
        x = x[:, None] / unit
        return abs(laplacian) @ abs(x) + weights * sum(map(abs, terms(x, c, np.exp)))

    def residual(u, v):
        domain = u.function_space.mesh
        given = fem.Constant(domain, np.r_[c, stiffness, unit])
        x = u / given[6]
        lumped = ufl.dx(metadata={"quadrature_rule": "vertex", "quadrature_degree": 1})
        return given[5] * x.dx(0) * v.dx(0) * ufl.dx + sum(terms(x, given, ufl.exp)) * v * lumped

    weak = problems.Problem(
        mesh=lambda comm: mesh.create_unit_interval(comm, CELLS), residual=residual, norm="l2"
    )
    starts = unit * (random.normal(size=(GUESSES, 1)) * 2 + 0.2 * random.normal(size=(GUESSES, 4)))
    return f, sizes, weak, starts, unit


@pytest.mark.parametrize("seed", range(12))
def test_random_problems_get_one_verdict(seed):
    f, sizes, weak, starts, unit = random_problem(seed)
    rule = [CorrectedPrediction(), CorrectedPrediction(), Prediction(0.02 * unit), FixedStep(0.5)]
    settings = {"step": rule[seed % 4], "max_iterations": 60}
    family = guesses.Family(
        lambda x, row: starts[int(row)][np.rint(CELLS * x[0]).astype(int)], row=range(GUESSES)
    )
    system = problems.System(size=CELLS + 1, f=f)
    runs = [
        trajectories(weak, family, engine="petsc", **settings),
        trajectories(weak, family, engine="batched", **settings),
        trajectories(system, guesses.Points.at(starts), **settings),
    ]
    for start, *paths in zip(starts, *runs, strict=True):
        root = find_root(f, start, **settings)
        ends = [(root.converged, root.x)]
        for path in paths:
            order = slice(None) if path.points is None else np.argsort(path.points[:, 0])
            ends.append((path.status == 0, path.values[-1][order]))
        for x in (x for converged, x in ends if converged):
            assert abs(f(x)).max() <= 1e-7 * max(sizes(x).max(), 1e-3)
        # Past the flow's end, a rule that checks nothing wanders, and rounding decides where to.
        if settings["step"].uses_trials or find_root(f, start, rescue=False).converged:
            for converged, x in ends:
                assert converged == root.converged
                assert not converged or abs(x - root.x).max() < 1e-6 * unit


@pytest.mark.parametrize("engine", ["petsc", "batched"])
@pytest.mark.parametrize("step", [None, FixedStep(1.0)])
@pytest.mark.parametrize("imbalance", [0.0, 1e-3, 1.0])
def test_sweeps_with_a_null_space(engine, step, imbalance):
    def residual(u, v):
        domain = u.function_space.mesh
        load = 10 * (ufl.SpatialCoordinate(domain)[0] - 0.5) + fem.Constant(domain, imbalance)
        flux = (1 + ufl.inner(ufl.grad(u), ufl.grad(u))) * ufl.grad(u)
        return (ufl.inner(flux, ufl.grad(v)) - load * v) * ufl.dx

    problem = problems.Problem(
        mesh=lambda comm: mesh.create_unit_square(comm, 6, 5), residual=residual
    )
    family = guesses.Family(lambda x, a: a * np.sin(3 * x[0] + x[1]), a=np.linspace(-1, 1, 17))
    result = sweep(problem, family, step=step, engine=engine)
    assert (result.converged == (imbalance == 0)).all()
    if not imbalance:
        rises = [np.ptp(solution.values) for solution in result.solutions]
        np.testing.assert_allclose(rises, rises[0], rtol=1e-6)


@pytest.mark.parametrize("engine", ["petsc", "batched"])
@pytest.mark.parametrize("root", [0.0, 1.0])
def test_sweeps_reach_a_triple_root(engine, root):
    def residual(u, v):
        offset = u - fem.Constant(u.function_space.mesh, root)
        return (u.dx(0) * v.dx(0) + offset**3 * v) * ufl.dx

    problem = problems.Problem(
        mesh=lambda comm: mesh.create_unit_interval(comm, 10), residual=residual
    )
    family = guesses.Family(lambda x, a: a + np.cos(np.pi * x[0]), a=[-2, 0.5, 2, 3])
    np.testing.assert_allclose(sweep(problem, family, engine=engine).integral, root, atol=1e-4)


@pytest.mark.parametrize("step", [CorrectedPrediction(), FixedStep(1.0)])
def test_a_tiny_unknown_with_a_huge_coefficient_excuses_nothing(step):
    def stirred_tank(x):
        rate = 7.2e10 * np.exp(-8750 / x[1]) * x[0]
        return np.array([1 - x[0] - rate, 350 - x[1] + 209.2 * rate + 2.092 * (300 - x[1])])

    grid = guesses.Points(c=np.linspace(-1, 1, 9), T=np.linspace(-900, 500, 14))
    result = sweep(problems.System(size=2, f=stirred_tank), grid, step=step)
    alone = [find_root(stirred_tank, start, step=step) for start in grid.parameters[:]]
    roots = [s.values for s in result.solutions] + [root.x for root in alone if root.converged]
    assert 0 < len(result.solutions) <= 3
    assert np.abs(stirred_tank(np.transpose(roots))).max() < 1e-4
