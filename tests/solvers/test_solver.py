"""AdaptiveNonlinearProblem against plain DOLFINx. These run on two ranks too."""

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem, assign
from hard_problems import FURTHER, HARD, change_by_newton_step, electrode, minimal_surface
from petsc4py import PETSc
from solver_cases import COMM, DIRECT, adaptive, flow_in_a_cavity, on_boundary, prefixes, reaction
from ufl import dx, grad, inner

from adaptive_newton_fem import AdaptiveNonlinearProblem, FixedStep, Prediction, Status

Reason = PETSc.SNES.ConvergedReason
pytestmark = [pytest.mark.xdist_group("solver"), pytest.mark.usefixtures("no_solver_in_a_cycle")]


def assert_as_plain(problem, F, u, bcs=(), **more):
    """Solve, then solve again from the same guess with DOLFINx's class. Ghosts are compared too."""
    unknowns = u if isinstance(u, list) else [u]
    guesses = [w.x.array.copy() for w in unknowns]
    assert problem.solve() is problem.u
    assert problem.result.converged, problem.result
    ours = [w.x.array.copy() for w in unknowns]
    for w, guess in zip(unknowns, guesses, strict=True):
        w.x.array[:] = guess
    options = DIRECT | {"snes_rtol": 1e-12, "snes_error_if_not_converged": True}
    prefix = next(prefixes)
    NonlinearProblem(
        F, u, bcs=bcs, petsc_options_prefix=prefix, petsc_options=options, **more
    ).solve()
    for w, values in zip(unknowns, ours, strict=True):
        np.testing.assert_allclose(values, w.x.array, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("setup", HARD + FURTHER, ids=lambda setup: setup.__name__)
def test_hard_problems_with_default_settings(setup):
    F, u, bcs = setup(COMM)
    guess = u.x.array.copy()
    strict = DIRECT | {"snes_error_if_not_converged": True, "ksp_error_if_not_converged": True}
    problem = adaptive(F, u, bcs, strict if COMM.size > 1 or setup in FURTHER else None)
    problem.solve()
    assert problem.result.converged
    assert change_by_newton_step(F, u, bcs, guess) < 1e-7


def test_hard_problems_take_few_factorisations():
    fewest_of_any_peer = [1, 11, 1, 16, 11, 7, 4]
    ours = []
    for setup in HARD:
        problem = adaptive(*setup(COMM))
        problem.solve()
        ours.append(problem.result.iterations)
    assert ours[0] == ours[2] == 1
    assert np.exp(np.log(np.divide(ours, fewest_of_any_peer)).mean()) <= 1.5


def test_contact_is_not_followed_kink_by_kink():
    V = fem.functionspace(mesh.create_unit_square(COMM, 48, 48), ("Lagrange", 1))
    u, v = fem.Function(V), ufl.TestFunction(V)
    F = (inner(grad(u), grad(v)) + (10 - 1e6 * ufl.max_value(-0.2 - u, 0)) * v) * dx(degree=1)
    problem = adaptive(F, u, bcs := [on_boundary(V)])
    problem.solve()
    assert change_by_newton_step(F, u, bcs, 0 * u.x.array) < 1e-8
    assert problem.result.iterations < 50


@pytest.mark.parametrize(
    "element", [("Lagrange", 2), ("Lagrange", 1, (2,)), ("Lagrange", 1, (2, 2))]
)
@pytest.mark.parametrize("norm", [None, "L2", "H1", "H10", "l2"])
def test_spaces_and_norms(element, norm):
    setup = reaction(element)
    assert_as_plain(adaptive(*setup, norm=norm), *setup)


@pytest.mark.parametrize("family", ["DG0", "DG1", "RT", "N1curl", "mixed", "quadrature"])
def test_the_default_norm_suits_other_spaces(family):
    domain = mesh.create_unit_square(COMM, 4, 4)
    parts = {n: basix.ufl.element(n, "triangle", 1) for n in ("RT", "N1curl")}
    parts |= {f"DG{n}": basix.ufl.element("DG", "triangle", n) for n in (0, 1)}
    parts["mixed"] = basix.ufl.mixed_element(list(parts.values()))
    parts["quadrature"] = basix.ufl.quadrature_element("triangle", degree=2)
    u = fem.Function(fem.functionspace(domain, parts[family]))
    source = ufl.as_vector([30.0] * len(u)) if u.ufl_shape else 30.0
    F = inner(u + inner(u, u) * u - source, ufl.TestFunction(u.function_space)) * dx(degree=2)
    assert_as_plain(adaptive(F, u), F, u)


@pytest.mark.parametrize(
    ("norm", "square"), [("L2", 1 / 3), ("H10", 1), ("H1", 4 / 3), (None, 4 / 3), ("l2", 30 / 16)]
)
def test_norms_of_a_known_update(norm, square):
    V = fem.functionspace(mesh.create_unit_interval(COMM, 4), ("Lagrange", 1))
    u, v = fem.Function(V), ufl.TestFunction(V)
    F = (u - ufl.SpatialCoordinate(V.mesh)[0]) * v * dx
    weighted = 9 * ufl.TrialFunction(V) * v * dx
    for given, expected in [(norm, square), (weighted, 3)]:
        u.x.array[:] = 0
        problem = adaptive(F, u, norm=given)
        problem.solve()
        assert problem.result.history[0].update_norm ** 2 == pytest.approx(expected)


@pytest.mark.parametrize("kind", [None, "mpi", "nest"])
def test_lists_of_unknowns(kind):
    F, u, bcs = flow_in_a_cavity()
    assert_as_plain(adaptive(F, u, bcs, kind=kind), F, u, bcs, kind="mpi")


def test_an_undetermined_pressure_is_no_obstacle():
    velocities = []
    for kind in (NonlinearProblem, AdaptiveNonlinearProblem):
        F, u, bcs = flow_in_a_cavity(pinned=False)
        problem = kind(F, u, bcs=bcs, petsc_options_prefix=next(prefixes), petsc_options=DIRECT)
        problem.solve()
        assert problem.solver.getConvergedReason() > 0
        velocities.append(u[0].x.array)
    np.testing.assert_allclose(*velocities, atol=1e-6)


def test_fieldsplit_reads_its_options_late():
    F, (u, p), bcs = flow_in_a_cavity()
    trial, test = ufl.TrialFunction(p.function_space), ufl.TestFunction(p.function_space)
    P = [[ufl.derivative(F[0], u), None], [None, -10 * trial * test * dx]]
    options = {"ksp_rtol": 1e-9, "ksp_gmres_restart": 200, "pc_type": "fieldsplit"}
    for split in ("u_0", "p_1"):
        options |= {f"fieldsplit_{split}_{key}": value for key, value in DIRECT.items()}
    problem = adaptive(F, [u, p], bcs, options, P=P, kind="nest")
    assert_as_plain(problem, F, [u, p], bcs)
    splits = problem.solver.getKSP().getPC().getFieldSplitSubKSP()
    assert [ksp.getPC().getType() for ksp in splits] == ["lu", "lu"]


def test_a_submesh_with_entity_maps():
    F, u, bcs = reaction()
    domain = u.function_space.mesh
    cells = mesh.locate_entities(domain, 2, lambda x: x[0] < 0.51)
    part, entity_map = mesh.create_submesh(domain, 2, cells)[:2]
    w = fem.Function(fem.functionspace(part, ("Lagrange", 1)))
    there = ufl.Measure("dx", domain, subdomain_data=mesh.meshtags(domain, 2, cells, 1))
    (v,), z = F.arguments(), ufl.TestFunction(w.function_space)
    forms = [F + w * v * there(1), (w + w**3 - u) * z * there(1)]
    more = {"entity_maps": [entity_map]}
    assert_as_plain(adaptive(forms, [u, w], bcs, **more), forms, [u, w], bcs, **more)


def test_precompiled_forms_a_picard_jacobian_and_a_krylov_solver():
    F, u, bcs = reaction()
    du, (v,) = ufl.TrialFunction(u.function_space), F.arguments()
    picard = (inner(grad(du), grad(v)) + u**2 * du * v) * dx
    for J, options in [
        (ufl.derivative(F, u), {"ksp_type": "cg", "pc_type": "gamg"}),
        (picard, DIRECT),
    ]:
        u.x.array[:] = 0
        assert_as_plain(adaptive(fem.form(F), u, bcs, options, J=fem.form(J)), F, u, bcs)


@pytest.mark.parametrize("mixed", [True, False])
def test_a_tiny_field_beside_a_huge_one_is_solved_too(mixed):
    domain, scalar = mesh.create_unit_interval(COMM, 6), basix.ufl.element("P", "interval", 1)
    if mixed:
        u = fem.Function(fem.functionspace(domain, basix.ufl.mixed_element([scalar] * 2)))
        (big, small), (v, w) = ufl.split(u), ufl.TestFunctions(u.function_space)
    else:
        u = big, small = [fem.Function(fem.functionspace(domain, scalar)) for _ in range(2)]
        v, w = (ufl.TestFunction(part.function_space) for part in u)
    forms = [(big - 1e8) * v * dx, (ufl.exp(1e6 * small) - 20) * w * dx]
    problem = adaptive(sum(forms) if mixed else forms, u)
    problem.solve()
    assert problem.result.converged
    mean = COMM.allreduce(fem.assemble_scalar(fem.form(small * dx)))
    assert mean == pytest.approx(1e-6 * np.log(20), rel=1e-6, abs=0)


def test_unfinished_linear_solves_serve_where_the_user_allows_them():
    setup = reaction()
    options = {"ksp_max_it": 3, "pc_type": "jacobi", "snes_max_linear_solve_fail": 1000}
    assert_as_plain(adaptive(*setup, options), *setup)


def test_a_time_loop_with_changing_boundary_data_keeps_no_state():
    F, u, _ = reaction()
    V = u.function_space
    level = fem.Constant(V.mesh, 0.0)
    bcs = [fem.dirichletbc(level, on_boundary(V).dof_indices()[0], V)]
    problem = adaptive(F, u, bcs)
    for value in (9.0, 9.001, -20.0, np.nan, 3.0):
        level.value, guess = value, u.x.array.copy()
        problem.solve()
        u.x.array[:] = guess
        fresh = adaptive(F, u, bcs)
        fresh.solve()
        assert problem.result.converged == np.isfinite(value)
        assert problem.result.iterations == fresh.result.iterations
        np.testing.assert_allclose(problem.result.history, fresh.result.history, atol=1e-7)
        u.x.array[:] = u.x.array if np.isfinite(value) else guess


def test_the_snes_can_be_used_directly():
    F, u, bcs = electrode(COMM)
    problem, norms = adaptive(F, u, bcs, DIRECT | {"snes_linesearch_type": "bt"}), []
    assert isinstance(problem, NonlinearProblem)
    assert isinstance(problem.solver, PETSc.SNES)
    problem.solver.getLineSearch().setType("cp")
    problem.solver.setMonitor(lambda snes, iteration, norm: norms.append(norm))
    x = problem.x.copy()
    x.set(0)
    problem.solver.solve(None, x)
    x.ghostUpdate()
    assign(x, u)
    assert problem.solver.getConvergedReason() > 0
    assert problem.solver.getIterationNumber() == problem.result.iterations < 6
    assert norms[:-1] == [entry.residual_norm for entry in problem.result.history]
    assert change_by_newton_step(F, u, bcs, 0 * u.x.array) < 1e-8


@pytest.mark.parametrize(
    ("option", "reason"),
    [
        ("snes_rtol", Reason.CONVERGED_FNORM_RELATIVE),
        ("snes_atol", Reason.CONVERGED_FNORM_ABS),
        ("snes_stol", Reason.CONVERGED_SNORM_RELATIVE),
    ],
)
def test_each_tolerance_works_alone(option, reason):
    counts = []
    for tolerance in (1e-2, 1e-11):
        options = DIRECT | {"snes_rtol": 0, "snes_atol": 0, "snes_stol": 0, option: tolerance}
        problem = adaptive(*reaction(), options, step=FixedStep(0.7))
        problem.solve()
        assert problem.solver.getConvergedReason() == reason
        counts.append(problem.result.iterations)
    # The error falls by 0.3 in each step, so nine digits take about 17.
    assert 15 <= counts[1] - counts[0] <= 19


def test_a_huge_first_residual_does_not_satisfy_rtol():
    F, u, bcs = electrode(COMM)
    u.x.array[:] = 2.5
    problem = adaptive(F, u, bcs, DIRECT | {"snes_rtol": 1e-8})
    problem.solve()
    assert problem.result.converged
    assert change_by_newton_step(F, u, bcs, 0 * u.x.array) < 1e-4


def beyond_the_fold():
    V = fem.functionspace(mesh.create_unit_interval(COMM, 20), ("Lagrange", 1))
    u, v = fem.Function(V), ufl.TestFunction(V)
    return (u.dx(0) * v.dx(0) - 5 * ufl.exp(u) * v) * dx, u, [on_boundary(V)]


@pytest.mark.parametrize("strict", [False, True])
@pytest.mark.parametrize(
    ("setup", "options", "step", "status"),
    [
        (beyond_the_fold, DIRECT, None, Status.SINGULAR_JACOBIAN),
        (lambda: electrode(COMM), DIRECT, FixedStep(1.0), Status.NON_FINITE),
        (reaction, DIRECT | {"snes_max_it": 3}, Prediction(1e-30), Status.ITERATION_LIMIT),
        (reaction, {"ksp_max_it": 1, "pc_type": "none"}, None, Status.LINEAR_SOLVE_FAILED),
    ],
)
def test_failures_are_told_apart(setup, options, step, status, strict):
    options = options | {"snes_error_if_not_converged": strict}
    problem = adaptive(*setup(), options, step=step, rescue=False)
    if strict:
        with pytest.raises(PETSc.Error):
            problem.solve()
    else:
        problem.solve()
        assert problem.solver.getConvergedReason() < 0
    assert problem.result.status is status
    assert problem.result.iterations < 25


def test_rule_and_monitor_through_options(capsys):
    options = DIRECT | {"snes_adaptive_tau": 0.02, "snes_adaptive_monitor": None}
    problem = adaptive(*reaction(), options | {"snes_adaptive_norm": "L2"})
    problem.solve()
    same = adaptive(*reaction(), step=Prediction(0.02), norm="L2")
    same.solve()
    assert problem.step == Prediction(0.02)
    np.testing.assert_allclose(problem.result.history, same.result.history, atol=1e-9)
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) == (problem.result.iterations if COMM.rank == 0 else 0)
    assert all("t = " in line and "‖δ‖ = " in line and "‖F‖ = " in line for line in lines)


def test_options_do_not_leak():
    before, setup = PETSc.Options().getAll(), reaction()
    options = DIRECT | {"snes_max_it": 1, "snes_adaptive_t": 0.5, "mat_mumps_icntl_14": 77}
    first = adaptive(*setup, options, petsc_options_prefix="shared_")
    first.solve()
    assert first.solver.getKSP().getPC().getFactorMatrix().getMumpsIcntl(14) == 77
    assert PETSc.Options().getAll() == before
    second = adaptive(*setup, {}, petsc_options_prefix="shared_")
    second.solve()
    assert second.result.converged


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"options": {"snes_adaptive_rule": "bold"}}, "bold"),
        ({"options": {"snes_adaptive_tua": 1}}, "snes_adaptive_tua"),
        ({"options": {"snes_adaptive_tau": -1}}, "tau must be"),
        ({"options": {"snes_adaptive_tau": 1, "snes_adaptive_t": 1}}, "Remove the other"),
        ({"norm": "H2"}, "Unknown norm"),
        ({"step": 0.1}, "must be a rule"),
    ],
)
def test_what_cannot_work_is_refused_by_name(arguments, message):
    before = PETSc.Options().getAll()
    with pytest.raises((ValueError, TypeError), match=message):
        adaptive(*reaction(), **arguments)
    assert PETSc.Options().getAll() == before


@pytest.mark.parametrize("seed", range(4))
def test_rescaling_leaves_the_steps_unchanged(seed):
    def steps(unit, weight):
        V = fem.functionspace(mesh.create_unit_square(COMM, 6, 6), ("Lagrange", 1))
        u, v = fem.Function(V), ufl.TestFunction(V)
        w = u / fem.Constant(V.mesh, unit)
        F = fem.Constant(V.mesh, weight) * (ufl.exp(2 * w) * inner(grad(w), grad(v)) - 200 * v) * dx
        problem = adaptive(F, u, [on_boundary(V, 0.5 * unit)])
        problem.solve()
        assert problem.result.converged
        return [entry.step_size for entry in problem.result.history]

    scales = 10 ** np.random.default_rng(seed).uniform(-12, 12, 2)
    np.testing.assert_allclose(steps(*scales), steps(1.0, 1.0), rtol=1e-6)


@pytest.mark.parametrize("step", [None, Prediction(0.1)])
def test_iterations_stay_flat_under_refinement(step):
    counts = []
    for cells in (8, 16, 32, 64):
        F, u, _ = reaction(load=300.0, cells=cells)
        problem = adaptive(F, u, [on_boundary(u.function_space)], step=step)
        problem.solve()
        counts.append(problem.result.iterations)
    assert max(counts) - min(counts) <= 1


def test_distributed_and_serial_solves_agree():
    histories = []
    for comm in (COMM, MPI.COMM_SELF):
        problem = adaptive(*minimal_surface(comm))
        problem.solve()
        histories.append(problem.result.history)
    np.testing.assert_allclose(*histories, rtol=1e-6, atol=1e-10)
