"""Plain Newton steps are kept where they end as the flow does, and cost no more than that."""

import loop_problems
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from solver_cases import COMM, DIRECT, adaptive, on_boundary, parent

from adaptive_newton_fem import (
    CorrectedPrediction,
    FixedStep,
    NewtonFlow,
    fidelity,
    find_root,
    guesses,
    problems,
    sweep,
    trajectories,
)

pytestmark = [pytest.mark.xdist_group("easy"), pytest.mark.usefixtures("no_solver_in_a_cycle")]


def was_kept(result):
    return not any(entry.taken_back for entry in result.history)


@pytest.mark.large
@pytest.mark.parametrize(
    ("problem", "heights"), [(problems.cubic_interval(), (-4, 4)), (problems.bratu(), (0, 3))]
)
def test_one_solver_follows_the_flow_from_guess_after_guess(problem, heights):
    hats = guesses.Hats(n=100, heights=np.linspace(*heights, 100))
    hats = guesses.Hats.at(np.random.default_rng(1).permutation(hats.parameters[:])[:400])
    flow = sweep(problem, hats, step=NewtonFlow())
    assert flow.converged.all()
    assert fidelity(sweep(problem, hats, step=FixedStep(1.0)), flow).share < 0.95

    u = flow.solutions[0].function()
    targets = [solution.function().x.array for solution in flow.solutions]
    F = problem.residual(u, ufl.TestFunction(u.function_space))
    solver, missed, kept = adaptive(F, u, [on_boundary(u.function_space)]), 0, 0
    for path, end in zip(trajectories(problem, hats, max_iterations=1), flow.solution, strict=True):
        u.x.array[:] = path.function(0).x.array
        missed += not np.allclose(solver.solve().x.array, targets[end], atol=1e-3)
        kept += was_kept(solver.result)
    assert missed <= 1
    assert kept > 150


@pytest.mark.parametrize("offset", [0.0, 1000.0])
def test_a_jump_to_another_root_is_taken_back(offset):
    # From between two crests the flow of sin x leads to the root between them.
    starts = np.linspace(-1.55, 1.55, 200)
    found = [
        find_root(lambda x: np.sin(x - offset), x + offset, jac=lambda x: np.cos(x - offset))
        for x in starts
    ]
    kept = [root.x for root in found if was_kept(root)]
    assert 80 < len(kept) < 170
    np.testing.assert_allclose(kept, offset, atol=1e-5)


def test_a_step_across_a_singular_jacobian_is_taken_back():
    def exp_sin(x):
        return np.array([np.exp(x @ x) - 3, x.sum() - np.sin(3 * x.sum())])

    kept = 0
    for start in np.random.default_rng(2).uniform(-1.5, 1.5, (300, 2)):
        found = find_root(exp_sin, start, rescue=False)
        if found.converged and was_kept(found):
            flow = find_root(exp_sin, start, step=CorrectedPrediction(0.05))
            assert not flow.converged or np.allclose(found.x, flow.x)
            kept += 1
    assert kept > 100


def test_a_named_rule_takes_no_plain_steps():
    found = find_root(np.arctan, 3.0, step=CorrectedPrediction())
    assert found.converged
    assert was_kept(found)
    assert found.history[0].step_size != 1


@pytest.mark.parametrize("loop", ["from_rest", "slender_beam", "indentation", "flow_over_a_step"])
def test_a_loop_takes_no_more_iterations_than_plain_newton(loop):
    plain = {"snes_linesearch_type": "none", "snes_divergence_tolerance": "unlimited"}
    counts, ends = [], []
    for make in (parent, adaptive):
        F, u, bcs, steps, options = getattr(loop_problems, loop)()
        problem = make(F, u, bcs, options | plain)
        counts.append([problem.solve() and problem.solver.its for _ in steps][1:])
        ends.append(u.x.array)
    assert 0 < sum(counts[1]) <= sum(counts[0])
    np.testing.assert_allclose(*ends, atol=1e-6 * np.abs(ends[0]).max())


def test_contact_that_lets_go_keeps_its_plain_steps():
    V = fem.functionspace(mesh.create_unit_square(COMM, 30, 12), ("Lagrange", 1))
    u, v, x = fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(V.mesh)
    depth = fem.Constant(V.mesh, 0.0)
    push = 100 * ufl.max_value(depth - 4 * (x[0] - 0.5) ** 2 - (1 - x[1]) - u, 0)
    F = ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx - push * v * ufl.ds
    floor = fem.dirichletbc(0.0, fem.locate_dofs_geometrical(V, lambda x: x[1] < 1e-9), V)
    problem = adaptive(F, u, [floor])
    for depth.value in [0.1, 0.3, 0.5, 0.4, 0.2, 0.1, 0.5, 0.05]:
        assert 0 < problem.solve().x.array.max() < depth.value
        assert problem.result.converged
        assert was_kept(problem.result)


def test_a_material_that_yields_keeps_its_plain_steps():
    V = fem.functionspace(mesh.create_unit_interval(COMM, 40), ("Lagrange", 1))
    u, v, load = fem.Function(V), ufl.TestFunction(V), fem.Constant(V.mesh, 0.0)
    stress = u.dx(0) - 0.95 * ufl.max_value(u.dx(0) - 1, 0)
    left = fem.dirichletbc(0.0, fem.locate_dofs_geometrical(V, lambda x: x[0] < 1e-9), V)
    problem = adaptive((stress * v.dx(0) - load * v) * ufl.dx, u, [left])
    for load.value in [0.9, 2.0, 4.0]:
        # The stress is load·(1 − x), and the strain grows twenty times as fast above 1.
        tip = load.value / 2 + 9.5 * max(load.value - 1, 0) ** 2 / load.value
        assert problem.solve().x.array.max() == pytest.approx(tip, rel=1e-2)
        assert was_kept(problem.result)


def test_a_null_space_that_appears_in_a_later_solve():
    V = fem.functionspace(loop_problems.from_rest().u.function_space.mesh, ("Lagrange", 1))
    u, v, x = fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(V.mesh)
    spring, load = fem.Constant(V.mesh, 1.0), fem.Constant(V.mesh, 0.0)
    F = ufl.inner(ufl.grad(u), ufl.grad(v)) + (spring * u - (x[0] - 1.5) - load) * v
    problem = adaptive(F * ufl.dx, u, [], DIRECT)
    for spring.value, load.value, has_solution in [(1, 0, True), (0, 0, True), (0, 1e-3, False)]:
        problem.solve()
        assert problem.result.converged == has_solution
        # Without the spring, u″ = 1.5 − x rises by 2.25 over the length 3.
        assert spring.value or load.value or np.ptp(u.x.array) == pytest.approx(2.25, rel=0.02)
