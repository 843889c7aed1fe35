"""What must never cost a solve: starts from rest, steep walls, free bodies. On two ranks too."""

from mpi4py import MPI

import loop_problems
import numpy as np
import pytest
import ufl
import user_problems
from dolfinx import fem, mesh
from petsc4py import PETSc
from solver_cases import COMM, DIRECT, adaptive, on_boundary, parent, reaction
from ufl import dx
from user_problems import CASES, balloon, floating_roller, ignition, sinh_layer

from adaptive_newton_fem import CorrectedPrediction, Status

pytestmark = [pytest.mark.xdist_group("easy"), pytest.mark.usefixtures("no_solver_in_a_cycle")]
STRICT = DIRECT | {"snes_error_if_not_converged": True}


def least(values):
    return COMM.allreduce(values.min(initial=np.inf), MPI.MIN)


def greatest(values):
    return -least(-np.abs(values))


def in_units(F, u, of_unknown, of_residual):
    domain = u.function_space.mesh
    F = ufl.algorithms.expand_derivatives(F)
    (v,) = F.arguments()
    units = {u: u * fem.Constant(domain, of_unknown), v: v / fem.Constant(domain, of_residual)}
    return ufl.replace(F, units)


def on_a_line(cells=8):
    V = fem.functionspace(mesh.create_unit_interval(COMM, cells), ("Lagrange", 1))
    return fem.Function(V), ufl.TestFunction(V)


@pytest.mark.parametrize("step", [None, CorrectedPrediction()])
@pytest.mark.parametrize("wall", [60.0, 80.0, 90.0, 100.0])
def test_a_wall_whose_rounding_error_exceeds_the_first_residual(wall, step):
    F, u, bcs = sinh_layer(wall)
    problem = adaptive(F, u, bcs, STRICT, step=step, rescue=True)
    found = problem.solve().x.array.copy()
    options = DIRECT | {"snes_linesearch_type": "none", "snes_convergence_test": "skip"}
    parent(F, u, bcs, options | {"snes_max_it": 3}).solve()
    assert greatest(u.x.array - found) < 1e-6
    assert greatest(found) == pytest.approx(wall)


@pytest.mark.parametrize("units", [(1.0, 1.0), (1e-9, 1.0), (1e6, 1e-12), (1e-3, 1e15)])
@pytest.mark.parametrize("setup", [balloon, lambda: loop_problems.from_rest()[:3]])
def test_a_state_of_rest_is_converged_at_once(setup, units):
    F, u, bcs = setup()
    problem = adaptive(in_units(F, u, *units), u, bcs, STRICT)
    problem.solve()
    assert problem.solver.getFunctionNorm() > 0
    assert problem.result.iterations == 1
    assert greatest(u.x.array) * units[0] < 1e-13


@pytest.mark.parametrize("pressure", [1e-6, 1e-3, 1.0])
def test_a_tiny_load_is_not_taken_for_rest(pressure):
    F, u, bcs = balloon(pressure)
    adaptive(F, u, bcs, STRICT).solve()
    # The linear theory of a thin sphere, with the shear modulus 2(C₁ + C₂).
    assert greatest(u.x.array) == pytest.approx(
        pressure * 0.04**2 / (24 * 3e-4 * (1.7e5 + 1.2e4)), rel=1e-3
    )


@pytest.mark.parametrize(
    "rootless",
    [
        lambda u: abs(u) + 1e-20,
        lambda u: ufl.sin(1e9 * u + 1) + 1.5,
        lambda u: ufl.conditional(u > 0, 1e-12 + u, u - 1e-12),
        lambda u: (1 + u) ** 2 - 1 - 2 * u + 1e-11,
        lambda u: ufl.exp(u) * 1e-30,
    ],
)
def test_a_small_or_rough_residual_is_not_rounding_error(rootless):
    u, v = on_a_line()
    problem = adaptive(rootless(u) * v * dx(degree=2), u, options=DIRECT | {"snes_max_it": 60})
    problem.solve()
    assert not problem.result.converged


@pytest.mark.parametrize("kind", ["vinewtonrsls", "vinewtonssls"])
@pytest.mark.parametrize("by_call", [False, True])
def test_a_type_for_bounds_without_any(kind, by_call):
    F, u, bcs = ignition(3.0)
    expected = parent(F, u, bcs, STRICT).solve().x.array.copy()
    u.x.array[:] = 0
    problem = adaptive(F, u, bcs, STRICT if by_call else STRICT | {"snes_type": kind})
    if by_call:
        problem.solver.setType(kind)
    assert greatest(problem.solve().x.array - expected) < 1e-7
    assert problem.result.iterations <= 4


@pytest.mark.parametrize("gap", [0.0, 1e-6, 3e-5, 1e-4, 1e-3, 4e-3])
def test_a_free_body_lands(gap):
    F, u, bcs = floating_roller(gap)
    adaptive(F, u, bcs, STRICT).solve()
    assert least(u.x.array[1::2]) + gap == pytest.approx(-1.3046145e-5, rel=1e-6)


@pytest.mark.parametrize("kind", ["newtonls", "newtontr"])
def test_monitors_outlive_a_solve_that_raised(kind):
    options, seen = STRICT | {"snes_type": kind, "snes_max_it": 1}, []
    problem = adaptive(*reaction(load=10.0), options)
    problem.solver.setMonitor(lambda snes, count, residual: seen.append(count))
    with pytest.raises(PETSc.Error):
        problem.solve()
    problem.solver.setTolerances(max_it=500)
    seen.clear()
    problem.solve()
    assert problem.result.iterations == problem.solver.getIterationNumber() > 0
    assert seen == list(range(problem.result.iterations + 1))


@pytest.mark.parametrize("limit", ["snes_max_it", "snes_max_funcs"])
@pytest.mark.parametrize("setup", [reaction, user_problems.steep_wall, CASES["richards"][0]])
def test_a_limit_that_just_serves_the_parent_serves_us(setup, limit):
    F, u, bcs = setup()
    guess, theirs = u.x.array.copy(), parent(F, u, bcs, STRICT)
    expected, solver = theirs.solve().x.array.copy(), theirs.solver
    needed = solver.its if limit == "snes_max_it" else solver.getFunctionEvaluations()
    u.x.array[:] = guess
    adaptive(F, u, bcs, STRICT | {limit: needed}).solve()
    assert greatest(u.x.array - expected) < 1e-5 * greatest(expected)


@pytest.mark.parametrize("chosen", [{"snes_max_it": 500}, {"snes_max_it": 99, "snes_rtol": 0}])
def test_petscs_methods_keep_a_choice_that_equals_our_default(chosen):
    options, counts = STRICT | chosen | {"snes_linesearch_damping": 0.25}, []
    for make in (parent, adaptive):
        kind = {"snes_type": "vinewtonrsls", "snes_linesearch_type": "basic"}
        problem = make(*reaction(), options | kind)
        bounds = [problem.x.duplicate() for _ in range(2)]
        for bound, value in zip(bounds, (-9, 9), strict=True):
            bound.set(value)
        problem.solver.setVariableBounds(*bounds)
        problem.solver.setErrorIfNotConverged(False)
        problem.solver.setTolerances(stol=1e-14)
        problem.solve()
        counts.append(problem.solver.getIterationNumber())
    assert counts[0] == counts[1] > 50


@pytest.mark.parametrize("step", [None, CorrectedPrediction()])
@pytest.mark.parametrize("setup", [reaction, ignition, user_problems.steep_wall])
def test_the_monitor_ends_with_the_final_residual(setup, step, capsys):
    problem = adaptive(*setup(), DIRECT | {"snes_adaptive_monitor": None}, step=step)
    problem.solve()
    final, lines = problem.solver.getFunctionNorm(), capsys.readouterr().out.splitlines()
    assert final == pytest.approx(problem.b.norm())
    assert COMM.rank or lines[-1].endswith(f"‖F‖ = {final:.6e}")


def test_steps_that_are_taken_back_stay_in_the_history(capsys):
    u, v = on_a_line()
    problem = adaptive(ufl.atan(u - 30) * v * dx, u, [], STRICT | {"snes_adaptive_monitor": None})
    assert greatest(problem.solve().x.array - 30) < 1e-7
    history = problem.result.history
    back = [entry for entry in history if entry.taken_back]
    assert 0 < len(back) < len(history) == problem.result.iterations
    assert {(entry.method, entry.step_size) for entry in back} == {("plain Newton", 1)}
    assert history[len(back)].residual_norm == history[0].residual_norm
    assert problem.result.rescued_by is None
    assert COMM.rank or "back at the guess" in capsys.readouterr().out.splitlines()[len(back) - 1]


@pytest.mark.parametrize("step", [None, CorrectedPrediction()])
def test_a_jump_in_the_residual_is_not_called_a_singular_jacobian(step):
    u, v = on_a_line()
    u.x.array[:] = 3
    problem = adaptive((u - 1 + ufl.conditional(u > 1, 0.5, -0.5)) * v * dx, u, step=step)
    problem.solve()
    assert not problem.result.converged
    assert "singular" not in str(problem.result)
    assert "jump" in str(problem.result)


def test_a_wrong_jacobian_is_not_called_singular():
    u, v = on_a_line()
    w, bcs = ufl.TrialFunction(u.function_space), [on_boundary(u.function_space)]
    problem = adaptive((u.dx(0) * v.dx(0) - v) * dx, u, bcs, J=-w * v * dx, rescue=False)
    problem.solve()
    assert problem.result.status is Status.STALLED
    assert "Check a Jacobian that you gave" in str(problem.result)


@pytest.mark.parametrize("step", [None, CorrectedPrediction()])
def test_the_message_names_a_krylov_limit_and_an_undefined_jacobian(step):
    options = {"ksp_type": "cg", "pc_type": "none", "ksp_max_it": 2, "snes_max_it": 20}
    problem = adaptive(*reaction(), options, step=step)
    problem.solve()
    assert "limit of 2 iterations. Raise ksp_max_it" in str(problem.result)

    u, v = on_a_line()
    F = (ufl.sqrt(u.dx(0) ** 2) * u.dx(0) * v.dx(0) - v) * dx
    problem = adaptive(F, u, [on_boundary(u.function_space)], step=step, rescue=False)
    problem.solve()
    assert "residual is finite here, but the Jacobian" in str(problem.result)


def test_monitors_end_where_a_failed_solve_does():
    u, v = on_a_line()
    F = (u.dx(0) * v.dx(0) - 8 * ufl.exp(u) * v) * dx
    problem, seen = adaptive(F, u, [on_boundary(u.function_space)]), []
    problem.solver.setMonitor(lambda *shown: seen.append((shown[2], greatest(u.x.array))))
    problem.solve()
    assert not problem.result.converged
    assert seen[-1] == (problem.solver.getFunctionNorm(), greatest(u.x.array))


@pytest.mark.parametrize("cells", [4, 16])
@pytest.mark.parametrize("rate", [1.0, -1.0, -1.5, 1e3])
def test_a_source_that_fades_into_rounding_error_has_no_root(rate, cells):
    V = fem.functionspace(mesh.create_unit_square(COMM, cells, cells), ("Lagrange", 1))
    u, v, rate = fem.Function(V), ufl.TestFunction(V), fem.Constant(V.mesh, rate)
    problem = adaptive((ufl.inner(ufl.grad(u), ufl.grad(v)) + rate * ufl.exp(u) * v) * dx, u)
    problem.solve()
    assert not problem.result.converged


def bar(load, gap, wall):
    """A free steel bar, of which only the left end can touch."""
    u, v = on_a_line(20)
    domain = u.function_space.mesh
    load, gap, wall = (fem.Constant(domain, value) for value in (load, gap, wall))
    push = ufl.conditional(ufl.SpatialCoordinate(domain)[0] < 0.5, wall, 0)
    F = (2e11 * u.dx(0) * v.dx(0) + load * v) * dx - push * ufl.max_value(-gap - u, 0) * v * ufl.ds
    return F, u


@pytest.mark.parametrize("gap", [1e-6, 1e-3, 0.2])
@pytest.mark.parametrize("weight", [8e4, 1e9])
def test_a_free_bar_lands_under_any_weight(weight, gap):
    problem = adaptive(*bar(weight, gap, 1e14), [], STRICT)
    sag = -least(problem.solve().x.array) - gap
    assert sag == pytest.approx(weight / 1e14 + weight / 4e11, rel=1e-5)


@pytest.mark.parametrize("options", [{}, {"mat_mumps_icntl_24": 1}, {"ksp_type": "gmres"}])
@pytest.mark.parametrize(("load", "wall"), [(8e4, 0.0), (-8e4, 1e14), (-1e-3, 1e14)])
def test_a_bar_with_nothing_to_land_on_does_not_converge(load, wall, options):
    problem = adaptive(*bar(load, 1e-3, wall), [], DIRECT | options)
    problem.solve()
    assert not problem.result.converged


def test_a_krylov_solver_that_has_stagnated_gets_no_more_corrections():
    def solves_out_of_iterations(step):
        u, v = on_a_line(64)
        (x,) = ufl.SpatialCoordinate(u.function_space.mesh)
        # The first right side is an eigenvector, so only corrections need a second iteration.
        F = (u.dx(0) * v.dx(0) + (ufl.sinh(u) - 300 * ufl.sin(np.pi * x)) * v) * dx
        options = {"ksp_type": "cg", "pc_type": "none", "ksp_max_it": 2}
        problem = adaptive(F, u, [on_boundary(u.function_space)], options, step=step, rescue=False)
        counts = []
        problem.solver.getKSP().setMonitor(lambda ksp, count, norm: counts.append(count))
        problem.solve()
        assert not problem.result.converged
        return counts.count(2)

    assert solves_out_of_iterations(None) <= 4 < solves_out_of_iterations(CorrectedPrediction())


def test_monitors_see_the_guess_as_iterate_zero_only():
    u, v = on_a_line()
    problem, seen = adaptive(ufl.atan(u - 30) * v * dx, u, [], STRICT), []
    problem.solver.setMonitor(
        lambda snes, count, _: seen.append((count, snes.getSolution().norm()))
    )
    problem.solve()
    assert problem.result.history[0].taken_back
    assert [count for count, size in seen if not size] == [0, 0]
