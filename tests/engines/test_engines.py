"""The batched engine against the PETSc engine, which is plain DOLFINx underneath."""

import platform
import subprocess
import sys

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from launch import run_code
from records import COLUMNS
from ufl import avg, div, dot, dS, ds, dx, grad, inner, jump

from adaptive_newton_fem import (
    CorrectedPrediction,
    FixedStep,
    NewtonFlow,
    Prediction,
    Status,
    guesses,
    problems,
    sweep,
    trajectories,
)
from adaptive_newton_fem.engines.batched import simd_lanes
from adaptive_newton_fem.engines.batched.compiler import TARGET_VARIABLE, host_target
from adaptive_newton_fem.engines.batched.model import BatchedModel
from adaptive_newton_fem.problems.discrete import DiscreteProblem, build_space

MESHES = {
    "interval": lambda comm: mesh.create_unit_interval(comm, 17),
    "triangles": lambda comm: mesh.create_unit_square(comm, 9, 7),
    "quadrilaterals": lambda comm: mesh.create_unit_square(comm, 5, 6, mesh.CellType.quadrilateral),
    "tetrahedra": lambda comm: mesh.create_unit_cube(comm, 3, 3, 2),
}


def diffusion(u, v):
    return inner(grad(u), grad(v)) * dx


def everything(u, v):
    """Coefficients on both sides of u, constants, convection, tagged cells and tagged facets."""
    V, domain = u.function_space, u.function_space.mesh
    dim, x = domain.topology.dim, ufl.SpatialCoordinate(domain)
    stiffness = fem.Function(fem.functionspace(domain, ("DG", 0)))
    stiffness.interpolate(lambda x: 1 + x[0])
    wind = fem.Constant(domain, np.arange(1.0, dim + 1))
    right = mesh.locate_entities_boundary(domain, dim - 1, lambda x: np.isclose(x[0], 1))
    half = mesh.locate_entities(domain, dim, lambda x: x[0] < 0.7)
    edge = ds(domain, subdomain_data=mesh.meshtags(domain, dim - 1, right, 7))
    part = dx(domain, subdomain_data=mesh.meshtags(domain, dim, half, 3))
    source = fem.Function(V)
    source.interpolate(lambda x: np.cos(3 * x[0]))
    return (
        (stiffness * (1 + u**2) * inner(grad(u), grad(v)) + inner(wind, grad(u)) * u * v) * part
        + (ufl.sinh(u) - source * ufl.sin(x[0])) * v * part(3, degree=3)
        + (u**4 - fem.Constant(domain, 2.0)) * v * edge(7)
        + inner(grad(u), ufl.FacetNormal(domain)) * v / 10 * edge
    )


def transcendental(u, v):
    x = ufl.SpatialCoordinate(u.function_space.mesh)[0]
    smooth = ufl.exp(u) + ufl.atan(u) + ufl.tanh(u) + ufl.erf(u) + ufl.cos(u) + ufl.ln(2 + u**2)
    powers = (1 + u**2) ** 1.3 + ufl.sqrt(1 + u**2) + (2 + u**2) ** -2 + 2**u + abs(u)
    both = ufl.And(ufl.Or(u > 0.2, x < 0.3), ufl.Not(u > 0.9))
    kinked = ufl.conditional(both, u, 0.5) + ufl.max_value(u, x) + ufl.conditional(x > 0.5, u, 1)
    return diffusion(u, v) + (smooth + powers + kinked + ufl.atan2(u, 2 + x)) * v * dx(degree=3)


def left_end(V):
    data = fem.Function(V)
    data.interpolate(lambda x: 0.7 + x[1] - x[2])
    return fem.dirichletbc(data, fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], 0)))


def waves(x, a):
    return a * np.sin(3 * x[0] + x[1]) + 0.1 * x[2]


def assert_same_first_step(problem, step):
    family = guesses.Family(waves, a=np.linspace(-1, 1.2, 11))
    paths = [
        [
            p.values
            for p in trajectories(problem, family, step=step, max_iterations=1, engine=engine)
        ]
        for engine in ("petsc", "batched")
    ]
    sizes = np.abs(np.diff(paths[0], axis=1)).max(axis=2, keepdims=True)
    # A trial's correction comes from rounded factors.
    tolerance = 1e-4 if step.uses_trials else 1e-10
    np.testing.assert_allclose(*(paths / sizes), rtol=0, atol=tolerance)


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


def test_a_new_value_of_a_constant_compiles_nothing(monkeypatch):
    def root(value):
        def residual(u, v):
            c = fem.Constant(u.function_space.mesh, value)
            return c * diffusion(u, v) + c * u * v * dx + (c * u**3 - c**2 - c**4) * v * dx

        problem = problems.Problem(mesh=MESHES["interval"], residual=residual)
        return sweep(problem, guesses.Family(waves, a=[1.0]), engine="batched").integral[0]

    assert root(2.0) == pytest.approx(2)
    monkeypatch.setattr(subprocess, "Popen", None)
    assert root(3.0) == pytest.approx(3)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="the targets are x86's")
@pytest.mark.parametrize(("flags", "lanes"), [("-march=x86-64-v3", 4), ("-march=x86-64 -Ofast", 2)])
def test_narrower_processors_and_reckless_flags(monkeypatch, flags, lanes):
    monkeypatch.setenv(TARGET_VARIABLE, flags)
    assert host_target().lanes == lanes
    for residual in (everything, transcendental):
        problem = problems.Problem(mesh=MESHES["triangles"], residual=residual, bcs=left_end)
        assert_same_first_step(problem, CorrectedPrediction())
    result = sweep(problems.bratu(20), guesses.Hats.at([(0.5, 1e4), (0.5, 0)]), engine="batched")
    assert result.status.tolist() == [Status.NON_FINITE, Status.CONVERGED]
    assert np.float64(1e-300) * 1e-10 > 0  # fast-math start-up code would flush this to zero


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


@pytest.mark.parametrize(
    "rule", [FixedStep(1.0), Prediction(0.1), CorrectedPrediction(), NewtonFlow()]
)
def test_a_record_depends_on_no_neighbour(rule):
    random = np.random.default_rng(1)
    rows = random.uniform([0.05, -1], [0.95, 7], (150, 2))
    rows[::7, 1] = 1e4  # overflows at once
    order = random.permutation(np.flatnonzero(rows[:, 1] < 1e4))[:77]
    whole, part = (
        sweep(problems.bratu(20), guesses.Hats.at(chosen), step=rule, engine="batched")
        for chosen in (rows, rows[order])
    )
    assert (whole.status[::7] == Status.NON_FINITE).all()
    assert 10 < part.converged.sum() < 77
    for column in COLUMNS[:-1]:
        np.testing.assert_array_equal(getattr(whole, column)[order], getattr(part, column))


@pytest.mark.parametrize("rule", [FixedStep(1.0), FixedStep(0.5), Prediction(0.1)])
def test_lanes_wait_for_a_full_register_and_lose_nothing_by_it(rule, monkeypatch):
    rows = np.random.default_rng(3).uniform([0.05, -1], [0.95, 5], (29, 2))
    counts, linearise = [], simd_lanes.SimdLanes.linearise

    def counting(lanes, active):
        counts.append(active.sum())
        return linearise(lanes, active)

    def solved(chosen):
        hats = guesses.Hats.at(chosen)
        return sweep(problems.bratu(600), hats, step=rule, max_iterations=60, engine="batched")

    with monkeypatch.context() as patch:
        patch.setattr(simd_lanes.SimdLanes, "linearise", counting)
        together = solved(rows)
    width = host_target().lanes
    assert all(count < width or count % width == 0 for count in counts)
    assert together.converged.sum() > 10
    for index, row in enumerate(rows):
        alone = solved([row])
        for column in COLUMNS[:-1]:
            np.testing.assert_equal(getattr(together, column)[index], getattr(alone, column)[0])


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


def test_trials_and_balances_in_scattered_lanes_match_dense_algebra():
    problem = problems.Problem(mesh=MESHES["triangles"], residual=everything, bcs=left_end)
    discrete = DiscreteProblem(problem, build_space(problem, MPI.COMM_SELF))
    free, dofs = np.isnan(discrete.prescribed), np.argsort(discrete.positions)

    def assembled(x):
        discrete.assign(x)
        F = fem.assemble_vector(discrete.residual).array[dofs]
        J = fem.assemble_matrix(discrete.jacobian).to_dense()[dofs][:, dofs]
        return np.where(free, F, x - discrete.prescribed), np.where(
            free[:, None], J, np.eye(x.size)
        )

    random = np.random.default_rng(2)
    lanes = simd_lanes.SimdLanes(BatchedModel(discrete), True, 16)
    chosen, t = random.permutation(lanes.count)[:11], random.random(11)
    fields, changes = random.random((2, 11, discrete.size))
    active = np.isin(np.arange(lanes.count), chosen)
    lanes.load(chosen, fields)
    lanes.linearise(active)
    balances = lanes.balance(chosen, changes)
    lanes.arrays["trusted"][chosen[:3]] = False
    sizes = lanes.trial(t, False, chosen)
    for row in range(11):
        F, J = assembled(fields[row])
        np.testing.assert_allclose(balances[0][row], abs(F), atol=1e-12)
        np.testing.assert_allclose(balances[1][row], abs(J) @ changes[row])
        moved, _ = assembled(fields[row] - t[row] * np.linalg.solve(J, F))
        correction = np.linalg.solve(J, (1 - t[row]) * F - moved)
        tolerance = 1e-9 if row < 3 else 1e-4
        assert sizes.largest[row] == pytest.approx(abs(correction).max(), rel=tolerance)
        assert sizes.residual[row] == pytest.approx(np.linalg.norm(moved))


def test_a_change_in_ffcx_costs_only_the_batched_engine(capsys, monkeypatch):
    problem, hats = problems.bratu(1000), guesses.Hats.at([(0.5, 0.01 * k) for k in range(100)])
    sweep(problem, guesses.Hats.at([(0.5, 0)]), engine="petsc")  # DOLFINx itself needs the module
    monkeypatch.setitem(sys.modules, "ffcx.codegeneration.backend", None)
    monkeypatch.delitem(sys.modules, "adaptive_newton_fem.engines.batched.translation", False)
    result = sweep(problem, hats, progress=False)
    (line,) = capsys.readouterr().err.splitlines()
    assert "Using the PETSc engine" in line and "FFCx" in line
    assert result.settings["engine"] == "petsc"
    assert result.converged.all()
    with pytest.raises(ValueError, match="does not apply: it was written for FFCx"):
        sweep(problem, hats, engine="batched")


def test_auto_batches_where_that_pays():
    engines = [sweep(problems.bratu(), guesses.Hats(n, 1)).settings["engine"] for n in (3, 6)]
    assert engines == ["petsc", "batched"]


def test_ranks_compile_once_into_an_empty_cache(tmp_path):
    code = """
        from adaptive_newton_fem import *
        for _ in range(2):
            assert sweep(problems.bratu(10), guesses.Hats(5, 1), engine="batched").converged.all()
    """
    environment = {"XDG_CACHE_HOME": str(tmp_path)}
    run_code(3, code, env=environment)
    # A compilation that was killed leaves its source without the marker.
    marker = next(tmp_path.glob("*/libffcx_forms_*.c.cached"))
    marker.unlink()
    run_code(2, code, env=environment, timeout=60)
    assert marker.exists()
    assert len(list(tmp_path.glob("*/lanes_*.so"))) == 1
