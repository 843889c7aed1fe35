"""Null spaces, singular solutions and equations that cannot hold. These run on two ranks too."""

from functools import partial

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import ufl
import user_problems
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem
from petsc4py import PETSc
from solver_cases import COMM, DIRECT, adaptive, on_boundary, prefixes
from ufl import dx, grad, inner
from user_problems import mean, speed_squared

from adaptive_newton_fem import CorrectedPrediction, FixedStep, Status, find_root

pytestmark = [pytest.mark.xdist_group("solver"), pytest.mark.usefixtures("no_solver_in_a_cycle")]
NULL_PIVOTS = DIRECT | {"mat_mumps_icntl_24": 1}
CG = {"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 1e-10}


def with_constant_null_space(problem):
    constants = PETSc.NullSpace().create(constant=True, comm=COMM)
    problem.A.setNullSpace(constants)
    problem.A.setTransposeNullSpace(constants)
    return problem


@pytest.mark.parametrize("cells", [4, 6, 9])
@pytest.mark.parametrize("reynolds", [10, 100, 400])
def test_an_unpinned_cavity_has_the_flow_of_a_pinned_one(reynolds, cells):
    energies = []
    for pinned in (True, False):
        problem = adaptive(*user_problems.cavity(reynolds, cells, pinned))
        energies.append(mean(problem.solve(), speed_squared))
        assert problem.result.converged
    assert energies[1] == pytest.approx(energies[0], rel=1e-7)
    assert np.abs(problem.u.x.array).max() < 100  # the pressure has not drifted


@pytest.mark.parametrize("step", [None, CorrectedPrediction(), FixedStep(1.0)])
@pytest.mark.parametrize("options", [DIRECT, NULL_PIVOTS, CG], ids=["LU", "null pivots", "CG"])
@pytest.mark.parametrize("imbalance", [0.0, 1e-4, 1.0])
def test_pure_neumann_converges_only_if_the_loads_balance(imbalance, options, step):
    problem = adaptive(*user_problems.pure_neumann(imbalance), options, step=step)
    if options is CG:
        with_constant_null_space(problem)
    for _ in range(2):  # also from where the first solve has ended
        u = problem.solve()
        if imbalance:
            assert not problem.result.converged
            reasons = Status.SINGULAR_JACOBIAN, Status.LINEAR_SOLVE_FAILED
            assert step == FixedStep(1.0) or problem.result.status in reasons
        else:
            assert problem.result.converged
            assert mean(u, lambda u: inner(grad(u), grad(u))) == pytest.approx(4.02992986)


def test_a_free_body_under_balanced_loads():
    V = fem.functionspace(mesh.create_unit_square(COMM, 4, 4), ("Lagrange", 1, (2,)))
    u, v = fem.Function(V), ufl.TestFunction(V)
    strain = ufl.sym(grad(u))
    stress = (1 + inner(strain, strain)) * strain
    F = inner(stress, grad(v)) * dx - 3 * inner(ufl.FacetNormal(V.mesh), v) * ufl.ds
    problem = adaptive(F, u, rescue=False)
    problem.solve()
    assert problem.result.converged
    # The strain is sI with s + 2s³ = 3.
    assert mean(u, ufl.div) == pytest.approx(2)


def test_a_trial_whose_linear_solve_fails_is_refused():
    options = DIRECT | {"ksp_type": "gmres"}
    problem = adaptive(*user_problems.steep_wall(), options, step=CorrectedPrediction())
    assert mean(problem.solve(), user_problems.itself) == pytest.approx(np.log(721))
    first, *later = (entry.residual_norm for entry in problem.result.history)
    assert max(later, default=0) < first


@pytest.mark.parametrize("step", [None, CorrectedPrediction()])
@pytest.mark.parametrize("height", [0.3, 1.0, -2.0])
def test_the_elastica_at_its_pitchfork(height, step):
    cells = 20
    V = fem.functionspace(mesh.create_unit_interval(COMM, cells), ("Lagrange", 1))
    u, v, angle = fem.Function(V), ufl.TestFunction(V), np.pi / cells
    eigenvalue = 6 * cells**2 * (1 - np.cos(angle)) / (2 + np.cos(angle))
    u.interpolate(lambda x: height * np.sin(np.pi * x[0]))
    F = (u.dx(0) * v.dx(0) - eigenvalue * ufl.sin(u) * v) * dx
    problem = adaptive(F, u, [on_boundary(V)], step=step)
    problem.solve()
    assert problem.result.converged
    assert np.abs(u.x.array).max() < 1e-5


@pytest.mark.parametrize(
    ("f", "root", "accuracy"),
    [
        (lambda x: x**3, 0, 1e-12),
        (lambda x: (x - 1) ** 3, 1, 1e-7),
        (lambda x: x**3 - 3 * x**2 + 3 * x - 1, 1, 1e-4),
        (lambda x: (x - 2) ** 4, 2, 1e-6),
    ],
)
@pytest.mark.parametrize("rescue", [False, True])
def test_multiple_roots(f, root, accuracy, rescue):
    found = find_root(f, root + 0.7, rescue=rescue)
    assert found.converged
    assert abs(found.x - root) < accuracy


def test_a_singular_solution_is_reported_as_such():
    assert "singular at this solution" in str(find_root(lambda x: (x - 1) ** 3, 2.0))
    assert "singular" not in str(find_root(lambda x: x**3 - 1, 1e12))


def test_a_row_of_the_jacobian_that_collapses_in_one_step():
    random = np.random.default_rng(0)
    for _ in range(20):
        found = find_root(
            f := lambda x: np.r_[x[:-1] + x.sum() - len(x) - 1, x.prod() - 1],
            50 + 50 * random.normal(size=10),
            rescue=False,
        )
        assert not found.converged or np.abs(f(found.x)).max() < 1e-6


def test_a_real_vector_holds_the_rigid_motions():
    domain = mesh.create_unit_square(COMM, 4, 4)
    V = fem.functionspace(domain, ("Lagrange", 1, (2,)))
    R = fem.functionspace(domain, basix.ufl.real_element("triangle", (2,)))
    u, force, v, w = fem.Function(V), fem.Function(R), ufl.TestFunction(V), ufl.TestFunction(R)
    load = ufl.as_vector([3.0, -ufl.SpatialCoordinate(domain)[0]])
    forms = [
        ((1 + inner(u, u)) * inner(grad(u), grad(v)) + inner(force - load, v)) * dx,
        inner(u, w) * dx,
    ]
    problem = adaptive(forms, [u, force], kind="mpi")
    problem.solve()
    assert problem.result.converged
    np.testing.assert_allclose(force.x.array, [3, -0.5])


@pytest.mark.parametrize(
    "kind", [NonlinearProblem, partial(adaptive, step=FixedStep(1.0)), adaptive]
)
def test_a_users_pre_check_limits_every_step(kind):
    V = fem.functionspace(mesh.create_unit_interval(COMM, 4), ("Lagrange", 1))
    u, v = fem.Function(V), ufl.TestFunction(V)
    more = {"petsc_options": DIRECT} if kind is NonlinearProblem else {}
    problem = kind((u - 3.5) * v * dx, u, petsc_options_prefix=next(prefixes), **more)
    problem.solver.getLineSearch().setType("none")

    def at_most_one(x, y):
        y.scale(min(1, 1 / y.norm(PETSc.NormType.INFINITY)))
        return True

    heights = []
    problem.solver.setLineSearchPreCheck(at_most_one)
    problem.solver.setMonitor(lambda *_: heights.append(COMM.allreduce(u.x.array.max(), MPI.MAX)))
    problem.solve()
    assert problem.solver.getConvergedReason() > 0
    np.testing.assert_allclose(heights[:5], [0, 1, 2, 3, 3.5])


@pytest.mark.parametrize("step", [None, CorrectedPrediction(), FixedStep(1.0)])
def test_huge_penalty_rows_excuse_no_others(step):
    V = fem.functionspace(mesh.create_unit_interval(COMM, 20), ("Lagrange", 1))
    u, v, source = fem.Function(V), ufl.TestFunction(V), fem.Constant(V.mesh, 0.0)
    F = (u.dx(0) * v.dx(0) - source * ufl.exp(u - 1) * v) * dx + 1e20 * (u - 1) * v * ufl.ds
    problem = adaptive(F, u, options=DIRECT | {"snes_max_it": 100}, step=step)
    # Bratu's problem, whose fold is at 3.51, and whose lower solution at 3 rises by 0.6401.
    for source.value in (3.0, 4.0):
        u.x.array[:] = 0
        height = COMM.allreduce(problem.solve().x.array.max(), MPI.MAX)
        assert problem.result.converged == (source.value == 3)
        assert source.value == 4 or height == pytest.approx(1.6401, abs=3e-3)
