"""Where the flow ends or crawls, and where the rule cannot steer. These run on two ranks too."""

import numpy as np
import pytest
import ufl
import user_problems
from dolfinx import fem, mesh
from hard_problems import change_by_newton_step
from petsc4py import PETSc
from solver_cases import COMM, DIRECT, adaptive, on_boundary, parent, reaction
from ufl import dx, grad, inner
from user_problems import BOUNDED, CASES, WITHOUT_SOLUTION, ignition, mean

from adaptive_newton_fem import CorrectedPrediction, Status

pytestmark = [pytest.mark.xdist_group("solver"), pytest.mark.usefixtures("no_solver_in_a_cycle")]


def bounded(problem, lowest):
    low, high = problem.x.duplicate(), problem.x.duplicate()
    low.set(lowest)
    high.set(PETSc.INFINITY)
    problem.solver.setVariableBounds(low, high)
    return problem


@pytest.mark.parametrize("name", CASES)
def test_users_problems_with_default_settings(name):
    setup, integrand, reference = CASES[name]
    F, u, bcs = setup()
    guess = u.x.array.copy()
    problem = adaptive(F, u, bcs, DIRECT | {"snes_error_if_not_converged": True})
    problem.solve()
    assert problem.result.converged
    if reference is None:
        assert change_by_newton_step(F, u, bcs, guess) < 1e-7
    else:
        assert mean(u, integrand) == pytest.approx(reference, rel=1e-6)


def test_the_result_the_history_and_the_monitor_name_the_rescue(capsys):
    alone = adaptive(*ignition(beta=0.18), step=CorrectedPrediction())
    alone.solve()
    assert (alone.result.status, alone.result.rescued_by) == (Status.SINGULAR_JACOBIAN, None)

    problem = adaptive(*ignition(beta=0.18), DIRECT | {"snes_adaptive_monitor": None})
    problem.solve()
    result, flow = problem.result, len(alone.result.history)
    assert result.rescued_by == "arc length"
    assert "left, for arc length" in str(result)
    methods = [entry.method for entry in result.history]
    assert list(dict.fromkeys(methods)) == ["plain Newton", None, "arc length"]
    assert methods.count(None) == flow
    assert [entry.taken_back for entry in result.history] == [m != "arc length" for m in methods]
    assert result.iterations == problem.solver.getIterationNumber()
    assert COMM.rank or "arc length step" in capsys.readouterr().out.splitlines()[-1]


@pytest.mark.parametrize(
    ("arguments", "options", "rescues"),
    [
        ({"rescue": False}, {}, False),
        ({"step": CorrectedPrediction(), "rescue": True}, {}, True),
        ({}, {"snes_adaptive_theta": 0.1}, False),
        ({}, {"snes_adaptive_rescue": False}, False),
        ({}, {"snes_adaptive_theta": 0.1, "snes_adaptive_rescue": True}, True),
    ],
)
def test_naming_a_rule_turns_the_rescue_off(arguments, options, rescues):
    problem = adaptive(*user_problems.p_laplace(), DIRECT | options, **arguments)
    problem.solve()
    assert problem.result.converged == rescues


@pytest.mark.parametrize("limit", [30, 500])
def test_without_a_solution_the_flows_end_is_reported(limit):
    ends = []
    for rescue in (False, True):
        options = DIRECT | {"snes_max_it": limit}
        problem = adaptive(*WITHOUT_SOLUTION["explosion"](), options, rescue=rescue)
        ends.append(problem.solve().x.array)
        assert not problem.result.converged
        assert problem.result.iterations <= limit
    if limit == 500:
        assert problem.result.status is Status.SINGULAR_JACOBIAN
        assert (
            problem.solver.getConvergedReason() == PETSc.SNES.ConvergedReason.DIVERGED_LINE_SEARCH
        )
        np.testing.assert_allclose(*ends, atol=1e-6)


def test_a_tight_limit_leaves_room_for_the_parents_method():
    F, u, bcs = user_problems.richards(600, -100.0)
    problem = adaptive(F, u, bcs, DIRECT | {"snes_max_it": 20})
    assert mean(problem.solve(), user_problems.itself) == pytest.approx(CASES["richards"][2])
    assert problem.result.converged


@pytest.mark.parametrize(
    ("kind", "options"),
    [("mpi", DIRECT), ("nest", {"pc_type": "fieldsplit", "ksp_rtol": 1e-10, "ksp_max_it": 200})],
)
@pytest.mark.parametrize(("slope", "method"), [(3.0, "arc length"), (0.0, "pseudo-time")])
def test_lists_of_unknowns_and_krylov_solvers_are_rescued(kind, options, slope, method):
    """From 2, u³ − 3u + 4 has two folds in the way. At 0, u³ + 4 has a singular Jacobian."""
    domain = mesh.create_unit_interval(COMM, 8)
    u, w = (fem.Function(fem.functionspace(domain, ("Lagrange", 1))) for _ in range(2))
    v, z = (ufl.TestFunction(f.function_space) for f in (u, w))
    u.x.array[:] = w.x.array[:] = 2 * (slope > 0)
    slope = fem.Constant(domain, slope)
    forms = [(inner(grad(u), grad(v)) + (u**3 - slope * u + 4) * v) * dx, (w - u) * z * dx]
    problem = adaptive(forms, [u, w], options=options, kind=kind)
    problem.solve()
    assert problem.result.converged
    assert problem.result.rescued_by == method
    (root,) = (r.real for r in np.roots([1, 0, -slope.value, 4]) if abs(r.imag) < 1e-9)
    np.testing.assert_allclose(w.x.array, root, rtol=1e-7)


@pytest.mark.parametrize("options", [{}, {"snes_type": "vinewtonrsls"}])
def test_a_bound_keeps_the_solve_from_jumping_a_pole(options):
    setup, integrand, reference = BOUNDED["michaelis_menten"]
    problem = bounded(adaptive(*setup(), DIRECT | options), 0.0)
    assert mean(problem.solve(), integrand) == pytest.approx(reference, rel=1e-6)
    assert problem.result.converged


def test_an_obstacle_problem_matches_petsc():
    ends = []
    for kind in (parent, adaptive):
        V = fem.functionspace(mesh.create_unit_square(COMM, 12, 12), ("Lagrange", 1))
        u, v = fem.Function(V), ufl.TestFunction(V)
        F = (inner(grad(u), grad(v)) + (u**3 + 10) * v) * dx
        problem = kind(F, u, [on_boundary(V)], DIRECT | {"snes_type": "vinewtonrsls"})
        if kind is adaptive:  # without bounds, the rule steers
            assert problem.solve().x.array.min() < -0.5
            assert problem.result.history[-1].step_size == 1
            u.x.array[:] = 0
        ends.append(bounded(problem, -0.3).solve().x.array)
    assert problem.result.converged
    assert problem.solver.getType() == "vinewtonrsls"
    assert ends[0].min() == -0.3
    np.testing.assert_allclose(*ends, atol=1e-12)


@pytest.mark.parametrize(
    "options",
    [
        {"snes_type": "newtontr"},
        {"snes_type": "newtontr", "snes_max_it": 2},
        {"snes_type": "ksponly"},
        {"npc_snes_type": "nrichardson"},
    ],
)
def test_other_methods_run_as_in_the_parent_class(options, capsys):
    runs = []
    for kind in (parent, adaptive):
        F, u, bcs = reaction()
        problem = kind(F, u, bcs, DIRECT | options)
        for _ in range(2):
            u.x.array[:] = 0
            problem.solve()
        runs.append((problem.solver.getConvergedReason(), problem.solver.its, u.x.array))
    assert runs[0][:2] == runs[1][:2]
    np.testing.assert_allclose(runs[0][2], runs[1][2], atol=1e-10)
    assert problem.result.iterations == runs[0][1]
    assert problem.result.converged == (1 < runs[0][0] < 5)
    assert capsys.readouterr().err.count("cannot steer") <= 1


def test_a_users_hooks_are_called():
    problem, calls = adaptive(*reaction()), []
    problem.solver.setUpdate(lambda snes, count: calls.append(count))
    problem.solver.setConvergenceTest(lambda snes, count, norms: 2 * (norms[2] < 1))
    problem.solver.setConvergenceHistory(reset=True)
    problem.solve()
    residuals = problem.solver.getConvergenceHistory()[0]
    assert problem.result.converged
    assert calls == list(range(problem.result.iterations))
    assert residuals[-1] < 1 <= residuals[-2]
