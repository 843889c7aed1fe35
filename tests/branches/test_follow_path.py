"""`follow_path` against closed forms. The last test repeats some on two ranks."""

from itertools import count

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from launch import run
from ufl import dx

from adaptive_newton_fem import AdaptiveNonlinearProblem, PathEnded, follow_path

pytestmark = [
    pytest.mark.xdist_group("follow_path"),
    pytest.mark.usefixtures("no_solver_in_a_cycle"),
]
COMM = MPI.COMM_WORLD
DIRECT = {"ksp_type": "preonly", "pc_type": "lu", "ksp_error_if_not_converged": True}
BRATU_FOLD = 3.513830719
prefixes = (f"path{index}_" for index in count())


def line(cells=16):
    return fem.functionspace(mesh.create_unit_interval(COMM, cells), ("Lagrange", 2))


def ends(V, value):
    dofs = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0] * (1 - x[0]), 0))
    return [fem.dirichletbc(value, dofs, *([] if isinstance(value, fem.Function) else [V]))]


def solver(F, u, bcs=(), options=DIRECT, **more):
    prefix = next(prefixes)
    return AdaptiveNonlinearProblem(
        F, u, bcs=bcs, petsc_options_prefix=prefix, petsc_options=options, **more
    )


def largest(u):
    return COMM.allreduce(u.x.array.max(), MPI.MAX)


def bratu(lam=0.0, unit=1.0, lam_unit=1.0, options=DIRECT, V=None, wall=None):
    V = V or line()
    u, v = fem.Function(V), ufl.TestFunction(V)
    lam, unit, lam_unit = (fem.Constant(V.mesh, c) for c in (lam, unit, lam_unit))
    F = (u.dx(0) / unit * v.dx(0) - lam / lam_unit * ufl.exp(u / unit) * v) * dx
    wall = fem.Constant(V.mesh, 0.0) if wall is None else wall
    return solver(F, u, ends(V, wall), options), lam, wall


def past_the_fold(points, until):
    taken = []
    for point in points:
        taken.append(point)
        if any(p.is_fold for p in taken) and point.parameter == until:
            return taken
    raise AssertionError("The path did not come back.")


KRYLOV = {"ksp_type": "gmres", "pc_type": "jacobi", "ksp_gmres_restart": 50, "ksp_atol": 1e-7}


@pytest.mark.parametrize("options", [DIRECT, KRYLOV], ids=["direct", "krylov"])
def test_every_point_lies_on_bratus_curve(options):
    problem, lam, _ = bratu(options=options)
    folds = []
    for point in follow_path(problem, lam, to=4.0, stops=[1.0]):
        assert lam.value == point.parameter
        height = np.exp(largest(problem.u) / 2)
        assert point.parameter == pytest.approx(8 * (np.arccosh(height) / height) ** 2, abs=2e-4)
        folds += [point.parameter] * point.is_fold
        if folds and point.parameter == 1.0:
            break
    assert folds == pytest.approx([BRATU_FOLD], abs=2e-5)
    assert largest(problem.u) == pytest.approx(4.0914672, abs=1e-4)


@pytest.mark.parametrize(("unit", "lam_unit"), [(1e6, 1.0), (1e-6, 1e6), (1.0, 1e-6)])
def test_units_change_nothing(unit, lam_unit):
    def curve(unit, lam_unit):
        problem, lam, _ = bratu(0.0, unit, lam_unit)
        points = follow_path(problem, lam, to=4 * lam_unit, stops=[lam_unit])
        return [point.parameter / lam_unit for point in past_the_fold(points, lam_unit)]

    assert curve(unit, lam_unit) == pytest.approx(curve(1.0, 1.0), rel=1e-3)


@pytest.mark.parametrize("interpolated", [False, True])
def test_a_parameter_in_the_dirichlet_data(interpolated):
    """With walls at g, Bratu's problem has λ·exp(g) in place of λ."""
    V = line()
    g, data = fem.Constant(V.mesh, 0.0), fem.Function(V)
    problem, _, _ = bratu(1.0, V=V, wall=data if interpolated else g)
    update = (lambda: data.x.array.fill(g.value)) if interpolated else None
    points = past_the_fold(follow_path(problem, g, to=2.0, stops=[0.0], update=update), 0.0)
    assert [p.parameter for p in points if p.is_fold] == pytest.approx([np.log(BRATU_FOLD)], 1e-5)
    assert largest(problem.u) == pytest.approx(4.0914672, abs=1e-4)


@pytest.mark.parametrize("kind", ["mpi", "nest"])
def test_a_block_problem_under_a_vector_load(kind):
    """The solutions are constants, with a = b and 2a³ − 9a² + 12a = the load's first entry."""
    V = line()
    W = V.clone()
    a, b, load = fem.Function(V), fem.Function(W), fem.Constant(V.mesh, np.zeros(2))
    v, w = ufl.TestFunction(V), ufl.TestFunction(W)
    F = [
        (a.dx(0) * v.dx(0) + (2 * a**3 - 9 * a**2 + 11 * a + b - load[0]) * v) * dx,
        (b - a) * w * dx,
    ]
    options = DIRECT | {"pc_factor_mat_solver_type": "mumps"}
    points = list(follow_path(solver(F, [a, b], [], options, kind=kind), load, to=[9.0, 1.0]))
    assert [p.parameter[0] for p in points if p.is_fold] == pytest.approx([5, 4], rel=1e-7)
    assert load.value.tolist() == [9, 1]
    assert np.concatenate([a.x.array, b.x.array]) == pytest.approx(3)


@pytest.mark.parametrize("flaw", [1e-2, -1e-5, 0.0])
def test_a_column_buckles_the_way_of_its_flaw(flaw):
    V = line()
    u, v = fem.Function(V), ufl.TestFunction(V)
    load, push = fem.Constant(V.mesh, 0.0), fem.Constant(V.mesh, flaw)
    # u − load is the column's angle, so that the flaw is a tiny part of the whole motion.
    F = (u.dx(0) * v.dx(0) - (load * ufl.sin(u - load) + push) * v) * dx
    *_, last = follow_path(solver(F, u, ends(V, load)), load, to=20.0)
    assert last.parameter == 20
    angle = COMM.allreduce(fem.assemble_scalar(fem.form((u - load) * dx)))
    assert np.sign(round(angle)) == np.sign(flaw)


def folds_of(points):
    return [point.parameter for point in points if point.is_fold]


def s_curve(domain, options=DIRECT):
    V = fem.functionspace(domain, ("Lagrange", 1))
    u, v, load = fem.Function(V), ufl.TestFunction(V), fem.Constant(domain, 1.0)
    F = (u.dx(0) * v.dx(0) + (2 * u**3 - 9 * u**2 + 12 * u - load) * v) * dx
    return solver(F, u, options=options), load


@pytest.mark.parametrize("option", ["snes_lag_jacobian", "snes_lag_preconditioner"])
def test_lagging_does_not_reach_a_path(option):
    problem, load = s_curve(mesh.create_unit_interval(COMM, 8), DIRECT | {option: 3})
    assert folds_of(follow_path(problem, load, 9.0)) == pytest.approx([5, 4], rel=1e-9)


def test_on_a_submesh():
    whole = mesh.create_unit_interval(COMM, 16)
    part = mesh.create_submesh(whole, 1, mesh.locate_entities(whole, 1, lambda x: x[0] < 0.8))[0]
    assert folds_of(follow_path(*s_curve(part), 9.0)) == pytest.approx([5, 4], rel=1e-9)


@pytest.mark.parametrize(
    "options", [{"pc_factor_mat_solver_type": "mumps"}, {"ksp_type": "gmres", "pc_type": "bjacobi"}]
)
def test_a_failed_factorisation_is_forgotten(options):
    u, load = fem.Function(V := line()), fem.Constant(V.mesh, 1.0)
    u.x.array[:] = 1
    F = (ufl.max_value(u, 0) ** 2 - load) * ufl.TestFunction(V) * dx
    *_, last = follow_path(solver(F, u, options=DIRECT | options), load, 1e-6)
    assert (last.parameter, largest(u)) == (1e-6, pytest.approx(1e-3))


@pytest.mark.parametrize("softening", [0.05, 0.25, 5.0])
def test_a_bar_turns_at_the_corner_where_its_weakest_cell_softens(softening):
    V = fem.functionspace(mesh.create_unit_interval(COMM, 10), ("Lagrange", 1))
    u, v, load = fem.Function(V), ufl.TestFunction(V), fem.Constant(V.mesh, 0.0)
    strength = ufl.conditional(abs(ufl.SpatialCoordinate(V.mesh)[0] - 0.55) < 0.05, 0.99, 1.0)
    strain, slope = u.dx(0) / strength, fem.Constant(V.mesh, softening)
    stress = strength * ufl.conditional(strain > 1, 1 - slope * (strain - 1), strain)
    foot = fem.dirichletbc(0.0, fem.locate_dofs_geometrical(V, lambda x: x[0] < 1e-9), V)
    problem = solver((stress - load) * v.dx(0) * dx(degree=0), u, [foot])
    points = past_the_fold(follow_path(problem, load, 2.0, stops=[0.5]), 0.5)
    assert folds_of(points) == pytest.approx([0.99], rel=1e-8)
    assert largest(u) == pytest.approx(0.9 * 0.5 + 0.1 * (0.99 + 0.49 / softening))


def test_a_path_from_rest_where_the_residual_is_rounding_error():
    """The stress of a fibre at 40° is zero only to rounding. Its stretch λ has λ³ − λ = load."""
    u, v, load = fem.Function(V := line()), ufl.TestFunction(V), fem.Constant(V.mesh, 0.0)
    stretch = fem.Constant(V.mesh, np.cos(0.7) ** 2 + np.sin(0.7) ** 2 + 2e-16) + u.dx(0)
    foot = fem.dirichletbc(0.0, fem.locate_dofs_geometrical(V, lambda x: x[0] < 1e-9), V)
    points = list(
        follow_path(solver((stretch**3 - stretch - load) * v.dx(0) * dx, u, [foot]), load, 6.0)
    )
    assert (largest(u), len(points) < 40) == (pytest.approx(1.0), True)


def test_a_target_beyond_the_fold_is_an_error():
    problem, lam, _ = bratu()
    with pytest.raises(PathEnded, match=r"does not reach 4\.0.*max_points=12"):
        for _ in follow_path(problem, lam, to=4.0, max_points=12):
            last = float(lam.value), largest(problem.u)
    assert (lam.value, largest(problem.u)) == last
    problem, lam, _ = bratu()
    with pytest.raises(PathEnded, match="runs off to infinity"):
        list(follow_path(problem, lam, to=4.0))


def test_bad_input():
    problem, lam, _ = bratu(5.0, options=DIRECT | {"snes_max_it": 10})
    unused = fem.Constant(problem.u.function_space.mesh, 0.0)
    with pytest.raises(ValueError, match="does not change with this constant"):
        follow_path(problem, unused, to=1.0)
    assert not problem.u.x.array.any()
    with pytest.raises(TypeError, match=r"fem\.Constant"):
        follow_path(problem, 5.0, to=1.0)
    for target in (np.nan, [1.0, 2.0], "1", 1j):
        with pytest.raises(ValueError, match="to must be"):
            follow_path(problem, lam, to=target)
    with pytest.raises(PathEnded, match="no solution to start from"):
        next(follow_path(problem, lam, to=6.0))
    problem.solver.setVariableBounds(problem.x.copy(), problem.x.copy())
    with pytest.raises(ValueError, match="bounds"):
        follow_path(problem, lam, to=6.0)


@pytest.mark.large
@pytest.mark.alone
@pytest.mark.skipif(COMM.size > 1, reason="it is what started the ranks")
def test_some_of_this_on_two_ranks():
    chosen = "dirichlet_data or block or bad_input or submesh or weakest or forgotten"
    done = run(2, "-m", "pytest", "-xq", "-p", "no:cacheprovider", __file__, "-k", chosen)
    assert done.stdout.count("11 passed") == 2
