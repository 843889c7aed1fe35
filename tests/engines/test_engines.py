"""The batched engine against the PETSc engine, which is plain DOLFINx underneath."""

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from engine_cases import (
    MESHES,
    assert_same_first_step,
    diffusion,
    everything,
    left_end,
    transcendental,
    waves,
)
from ufl import avg, div, dot, dS, ds, dx, grad, inner, jump

from adaptive_newton_fem import (
    CorrectedPrediction,
    FixedStep,
    Prediction,
    Status,
    guesses,
    problems,
    sweep,
    trajectories,
)
from adaptive_newton_fem.engines.batched import simd_lanes


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("cells", MESHES)
def test_one_update_of_an_unsymmetric_form(cells, degree):
    problem = problems.Problem(mesh=MESHES[cells], degree=degree, residual=everything, bcs=left_end)
    assert_same_first_step(problem, FixedStep(1.0))
    assert_same_first_step(problem, CorrectedPrediction())


@pytest.mark.parametrize(
    ("cells", "degree"), [("interval", 3), ("triangles", 2), ("tetrahedra", 1)]
)
def test_one_update_of_a_symmetric_form(cells, degree):
    problem = problems.Problem(mesh=MESHES[cells], degree=degree, residual=transcendental, bcs=0.3)
    assert_same_first_step(problem, FixedStep(1.0))
    assert_same_first_step(problem, Prediction(0.01))


@pytest.mark.parametrize("mixed", [False, True])
def test_one_update_of_a_system(mixed):
    parts = [basix.ufl.element("P", "triangle", degree) for degree in (1, 2)]
    element = basix.ufl.mixed_element(parts) if mixed else ("Lagrange", 1, (2,))
    problem = problems.Problem(
        space=lambda comm: fem.functionspace(MESHES["triangles"](comm), element),
        residual=lambda u, v: diffusion(u, v) + (u[0] * u[1] ** 2 * v[0] + (u[0] - 3) * v[1]) * dx,
        bcs=0.1,
    )
    assert_same_first_step(problem, Prediction(0.05))


def upwinded(u, v, weight):
    """Interior penalty and a nonlinear upwind flux."""
    n = ufl.FacetNormal(u.function_space.mesh)
    flux = ufl.conditional(n[0]("+") > 0, u("+"), u("-")) ** 2 * n[0]("+")
    facets = (weight("-") * jump(u) + flux) * jump(v) - dot(avg(grad(u)), jump(v, n))
    return diffusion(u, v) + facets * dS + u**3 * v * dx + (u - 1) * v * ds


def kink_penalty(u, v, weight):
    """Symmetric, and both cells of a facet share unknowns."""
    slope = jump(grad(u), ufl.FacetNormal(u.function_space.mesh))
    energy = (inner(grad(u), grad(u)) + u**4 - u) * dx + (slope**2 + slope**4) / avg(
        10 * weight
    ) * dS
    return ufl.derivative(energy, u, v)


@pytest.mark.parametrize(
    ("cells", "family", "residual"),
    [("tetrahedra", "DG", upwinded), ("triangles", "P", kink_penalty)],
)
def test_one_update_with_interior_facets(cells, family, residual):
    V = fem.functionspace(MESHES[cells](MPI.COMM_SELF), (family, 1))
    weight = fem.Function(V)  # older than u, so it comes first among the kernel's coefficients
    weight.interpolate(lambda x: 9 + x[0] * x[1])
    problem = problems.Problem(space=lambda comm: V, residual=lambda u, v: residual(u, v, weight))
    assert_same_first_step(problem, FixedStep(1.0))


def test_a_matrix_that_is_symmetric_only_once_assembled():
    def residual(u, v):
        return diffusion(u, v) + (u.dx(0) * v.dx(1) - u.dx(1) * v.dx(0) + u**3 * v) * dx

    problem = problems.Problem(mesh=MESHES["triangles"], residual=residual, bcs=0.3)
    assert_same_first_step(problem, FixedStep(1.0))


def channel(pressure, closed=False):
    def space(comm):
        velocity = basix.ufl.element("P", "triangle", 2, shape=(2,))
        parts = [velocity, basix.ufl.element(pressure[0], "triangle", pressure[1])]
        return fem.functionspace(MESHES["triangles"](comm), basix.ufl.mixed_element(parts))

    def residual(w, z):
        (u, p), (v, q) = ufl.split(w), ufl.split(z)
        return diffusion(u, v) + (dot(grad(u) * u, v) - p * div(v) - q * div(u)) * dx

    def bcs(W):
        V, _ = W.sub(0).collapse()
        inflow = fem.Function(V)
        inflow.interpolate(lambda x: np.stack([x[1] * (1 - x[1]), 0 * x[0]]))
        walls = mesh.locate_entities_boundary(W.mesh, 1, lambda x: closed | (x[0] < 0.99))
        return fem.dirichletbc(
            inflow, fem.locate_dofs_topological((W.sub(0), V), 1, walls), W.sub(0)
        )

    return problems.Problem(space=space, residual=residual, bcs=bcs)


@pytest.mark.parametrize("pressure", [("P", 1), ("DG", 0)])
def test_a_saddle_point_needs_no_pivoting(pressure, monkeypatch):
    monkeypatch.delattr(simd_lanes, "_pivoted")
    assert_same_first_step(channel(pressure), FixedStep(1.0))
    assert_same_first_step(channel(pressure), CorrectedPrediction())


def test_an_undetermined_pressure_is_left_to_petsc():
    with pytest.raises(ValueError, match="pressure's constant is free, pin it"):
        sweep(channel(("P", 1), closed=True), guesses.Family(waves, a=[0.0]), engine="batched")


@pytest.mark.parametrize("rule", [Prediction(0.1), CorrectedPrediction()])
def test_the_engines_reach_the_same_solutions(rule):
    hats = guesses.Hats(
        n=32, amplitude=2.4, peaks=np.arange(1, 33) / 33, heights=np.linspace(0, 3, 32)
    )
    ours, theirs = (
        sweep(problems.bratu(30), hats, step=rule, engine=e) for e in ("batched", "petsc")
    )
    assert len(ours.solutions) == 2
    assert (ours.solution == theirs.solution).mean() >= 0.999
    assert (ours.iterations == theirs.iterations).mean() >= 0.99


@pytest.mark.parametrize("engine", ["batched", "petsc"])
def test_a_double_root_is_not_lost_in_the_rounding_of_the_laplacian(engine):
    problem = problems.Problem(
        mesh=MESHES["interval"], residual=lambda u, v: diffusion(u, v) + (u - 1) ** 2 * v * dx
    )
    family = guesses.Family(lambda x, a: a + np.cos(np.pi * x[0]), a=[-2, 0, 2, 3])
    np.testing.assert_allclose(sweep(problem, family, engine=engine).integral, 1, atol=1e-7)


@pytest.mark.parametrize("engine", ["batched", "petsc"])
@pytest.mark.parametrize("rule", [FixedStep(1.0), CorrectedPrediction()])
@pytest.mark.parametrize("offset", [0.0, 1e-15, 1e-9])
def test_vanishing_pivots_are_dealt_with(engine, rule, offset):
    # At u = 1 the diagonal, 2/h − (2h/3)c, vanishes, though the matrix is well conditioned.
    def residual(u, v):
        c = fem.Constant(u.function_space.mesh, 3 * 5**2 * (1 + offset))
        return diffusion(u, v) - (c * (u**2 - 1) / 2 + 0.01) * v * dx

    problem = problems.Problem(
        mesh=lambda comm: mesh.create_unit_interval(comm, 5), residual=residual, bcs=1.0
    )
    one = guesses.Family(lambda x, a: a, a=[1.0])
    (path,) = trajectories(problem, one, step=rule, engine=engine)
    assert path.status is Status.CONVERGED
    if engine == "batched" and rule == FixedStep(1.0):
        update = (path.values[1] - path.values[0])[np.argsort(path.points[:, 0])][1:-1]
        matrix = -7.5 * (np.eye(4, k=1) + np.eye(4, k=-1))
        np.testing.assert_allclose(update, np.linalg.solve(matrix, np.full(4, 0.002)), atol=1e-11)


@pytest.mark.parametrize("cells", ["interval", "triangles"])
def test_point_loads_and_springs(cells):
    def residual(u, v):
        domain = u.function_space.mesh
        ends = mesh.locate_entities(domain, 0, lambda x: np.isclose(x[0], 1))
        dP = ufl.dP(1, domain=domain, subdomain_data=mesh.meshtags(domain, 0, ends, 1))
        return diffusion(u, v) + (u**3 - 2) * v * dP

    problem = problems.Problem(mesh=MESHES[cells], degree=2, residual=residual, bcs=left_end)
    assert_same_first_step(problem, FixedStep(1.0))


@pytest.mark.large
def test_quadratic_hexahedra_with_a_vector():
    def energy(u):
        strain = ufl.sym(ufl.grad(u)) + ufl.grad(u).T * ufl.grad(u) / 200
        return (ufl.inner(strain, strain) + ufl.tr(strain) ** 2 - u[2]) * dx(degree=4)

    problem = problems.Problem(
        mesh=lambda comm: mesh.create_unit_cube(comm, 2, 2, 2, mesh.CellType.hexahedron),
        degree=2,
        shape=(3,),
        energy=energy,
        bcs=0.0,
    )
    assert_same_first_step(problem, FixedStep(1.0))
