"""The solver on DOLFINx's complex build, which `make test-complex` installs."""

import numpy as np
import pytest
import ufl
from dolfinx import default_scalar_type, fem, mesh
from dolfinx.fem.petsc import NonlinearProblem
from solver_cases import COMM, DIRECT, adaptive, on_boundary, prefixes
from ufl import dx, grad, inner

from adaptive_newton_fem import FixedStep, NewtonFlow, Prediction, Status, follow_path

KRYLOV = {"ksp_type": "gmres", "pc_type": "jacobi", "ksp_rtol": 1e-10}
# On the real build the same problems run with real coefficients.
TWIST = 1 + 0.5j if np.issubdtype(default_scalar_type, np.complexfloating) else 1.5


def unknown():
    V = fem.functionspace(mesh.create_unit_square(COMM, 6, 6), ("Lagrange", 1))
    return fem.Function(V), ufl.TestFunction(V)


def cubic(u, v, slope, load):
    slope, load = (
        fem.Constant(u.function_space.mesh, default_scalar_type(c)) for c in (slope, load)
    )
    return (inner(grad(u), grad(v)) + inner(u**3 - slope * u + load, v)) * dx


@pytest.mark.parametrize("options", [DIRECT, KRYLOV], ids=["LU", "GMRES"])
@pytest.mark.parametrize("step", [None, FixedStep(1.0), Prediction(0.1), NewtonFlow()])
def test_the_rules_match_the_parent_class(step, options):
    u, v = unknown()
    F, bcs = cubic(u, v, 1, -20 * TWIST), [on_boundary(u.function_space, TWIST)]
    problem = adaptive(F, u, bcs, options, step=step)
    ours = problem.solve().x.array.copy()
    assert problem.result.converged
    u.x.array[:] = 0
    plain = DIRECT | {"snes_rtol": 1e-12}
    NonlinearProblem(
        F, u, bcs=bcs, petsc_options_prefix=next(prefixes), petsc_options=plain
    ).solve()
    np.testing.assert_allclose(ours, u.x.array, atol=1e-7)


@pytest.mark.parametrize(("slope", "load"), [(3, 4), (0, 4 * TWIST)], ids=["fold", "singular"])
def test_the_rescue(slope, load):
    u, v = unknown()
    problem = adaptive(cubic(u, v, slope, load), u)
    values = problem.solve().x.array
    assert problem.result.rescued_by
    assert np.abs(values**3 - slope * values + load).max() < 1e-7


@pytest.mark.parametrize(
    ("imbalance", "status"), [(0, Status.CONVERGED), (1, Status.SINGULAR_JACOBIAN)]
)
def test_a_null_space(imbalance, status):
    u, v = unknown()
    domain = u.function_space.mesh
    load = TWIST * (ufl.SpatialCoordinate(domain)[0] - 0.5)
    load += fem.Constant(domain, default_scalar_type(imbalance))
    problem = adaptive((inner((1 + u.dx(0) ** 2) * grad(u), grad(v)) - inner(load, v)) * dx, u)
    problem.solve()
    assert problem.result.status is status
    assert imbalance or problem.solver.getFunctionNorm() < 1e-9


def test_a_path_round_its_folds():
    """With u = TWIST·w, the constant w has 2w³ − 9w² + 12w = load."""
    u, v = unknown()
    load = fem.Constant(u.function_space.mesh, default_scalar_type(0))
    w = u / fem.Constant(u.function_space.mesh, default_scalar_type(TWIST))
    F = (inner(grad(w), grad(v)) + inner(2 * w**3 - 9 * w**2 + 12 * w - load, v)) * dx
    J = ufl.derivative(F, u, ufl.TrialFunction(u.function_space))
    points = list(follow_path(adaptive(F, u, [], DIRECT, J=J), load, 9.0))
    assert [p.parameter for p in points if p.is_fold] == pytest.approx([5, 4], rel=1e-8)
    assert u.x.array == pytest.approx(3 * TWIST)
