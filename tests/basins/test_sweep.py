"""The sweep, its catalogue and the families of guesses."""

import tracemalloc
from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from launch import ROOT, run_code

from adaptive_newton_fem import (
    FixedStep,
    Prediction,
    Status,
    guesses,
    problems,
    sweep,
    trajectories,
)
from adaptive_newton_fem.results.fingerprints import fingerprints, groups


def fields(problem, family):
    paths = list(
        trajectories(problem, family, step=FixedStep(1.0), max_iterations=1, engine="petsc")
    )
    return paths[0].points.T, np.array([path.values[0] for path in paths])


def test_solutions_that_share_an_integral_are_told_apart():
    humps = guesses.Family.at(
        lambda x, a, m: 3.7 * a * m * np.sin(m * np.pi * x[0]),
        [(0.1, 1), (1, 1), (-1, 1), (1, 2), (-1, 2), (1, 3), (1.05, 3)],
        ["a", "m"],
    )
    result = sweep(problems.cubic_interval(), humps)
    found = [result.solutions[index] for index in result.solution]
    assert [s.name for s in found] == ["u₀", "u₊", "u₋", "s2", "s3", "s1", "s1"]
    assert [s.morse_index for s in found] == [0, 1, 1, 2, 2, 3, 3]
    np.testing.assert_allclose(result.integral / 2.2214, [0, 1, -1, 0, 0, 1, 1], atol=1e-3)
    energy = result.functionals["energy"]
    np.testing.assert_allclose(energy / energy[1], [0, 1, 1, 16, 16, 81, 81], rtol=5e-3)


@pytest.mark.parametrize("seed", range(5))
def test_grouping_finds_planted_fields_in_any_order(seed):
    random = np.random.default_rng(seed)
    planted = random.normal(size=(3000, 30)) * 10 ** random.uniform(-9, 9, (3000, 1))
    planted[1::2] = planted[::2, ::-1]  # mirror images
    truth = random.integers(0, 3000, 20_000)
    labels, firsts = groups(
        fingerprints(planted[truth] * (1 + 1e-9 * random.normal(size=(20_000, 30))))
    )
    assert len(firsts) == len(set(truth))
    np.testing.assert_array_equal(truth[firsts][labels], truth)


@pytest.mark.large
def test_thousands_of_solutions_keep_few_fields(tmp_path):
    arguments = problems.cubic_interval(), guesses.Hats(n=150)
    result = sweep(*arguments, step=FixedStep(1.0), keep_solutions=10, out=tmp_path)
    assert len(result.solutions) > 2000
    assert sum(solution.kept for solution in result.solutions) == 10
    counts = np.bincount(result.solution[result.converged])
    assert counts.tolist() == [solution.count for solution in result.solutions]
    np.testing.assert_array_equal(result.solution < 0, ~result.converged)
    with pytest.raises(ValueError, match="keep_solutions"):
        result.solutions[-1].function()
    rare = sweep(*arguments, step=FixedStep(1.0), out=tmp_path).solutions[-1]
    assert fem.assemble_scalar(fem.form(rare.function() * ufl.dx)) == pytest.approx(rare.integral)


@pytest.mark.large
def test_memory_is_flat_past_2048_guesses():
    code = """
        import psutil, numpy as np
        from adaptive_newton_fem import *
        memory = []

        def guess(x, a):
            memory.append(psutil.Process().memory_info().rss)
            return a * x[0] * (1 - x[0])

        family = guesses.Family(guess, a=np.linspace(0, 3, 6000))
        result = sweep(problems.bratu(200), family, step=FixedStep(1.0), engine="petsc")
        assert result.converged.all()
        print((memory[5999] - memory[2000]) / 1e6)
    """
    assert float(run_code(1, code).stdout) < 2  # the fields alone would be 6 MB


def test_a_solution_fits_the_users_own_space():
    result = sweep(replace(problems.cubic_square(5), degree=3), guesses.Hills.at([(20, 20, 6)]))
    (solution,) = result.solutions
    domain = mesh.create_unit_square(MPI.COMM_SELF, 5, 5)
    u = solution.function(fem.functionspace(domain, ("Lagrange", 3)))
    # For a solution, ∫|∇u|² = ∫u⁴.
    gap = (ufl.inner(ufl.grad(u), ufl.grad(u)) - u**4) * ufl.dx
    assert abs(fem.assemble_scalar(fem.form(gap))) < 1e-6 < solution.largest
    with pytest.raises(ValueError, match="differs"):
        solution.function(fem.functionspace(domain, ("Lagrange", 2)))


def test_morse_index_ignores_the_residuals_sign_and_needs_symmetry():
    def index(residual):
        problem = replace(problems.cubic_interval(30), residual=residual)
        return sweep(problem, guesses.Hats.at([(0.5, 4)])).solutions["u₊"].morse_index

    assert index(lambda u, v: (u**3 * v - u.dx(0) * v.dx(0)) * ufl.dx) == 1
    assert index(lambda u, v: (u**3 * v - u.dx(0) * (v.dx(0) + v / 2)) * ufl.dx) is None


def test_morse_index_of_tiny_solutions():
    problem = replace(
        problems.cubic_interval(30),
        residual=lambda u, v: (u.dx(0) * v.dx(0) - 1e16 * u**3 * v) * ufl.dx,
    )
    result = sweep(problem, guesses.Hats.at([(0.5, 1e-8), (0.5, 4e-8)]))
    assert [solution.morse_index for solution in result.solutions] == [0, 1]


def test_tags_of_a_mesh_file_reach_the_problem():
    def held(V, mesh_data):
        facets = mesh_data.facet_tags.indices
        return fem.dirichletbc(0.0, fem.locate_dofs_topological(V, 1, facets), V)

    problem = problems.Problem(
        mesh=ROOT / "meshes/disc.msh",
        residual=lambda u, v: (ufl.inner(ufl.grad(u), ufl.grad(v)) - 4 * v) * ufl.dx,
        bcs=held,
    )
    result = sweep(problem, guesses.RandomFields(3))
    radius = np.linalg.norm(
        result.points - (result.points.max(0) + result.points.min(0)) / 2, axis=1
    )
    np.testing.assert_allclose(result.solutions[0].values, radius.max() ** 2 - radius**2, atol=5e-3)


def test_a_system_without_a_jacobian():
    system = problems.System(size=3, f=lambda x: [x[1] - x[2], x[0] ** 2 - 4, x[1] * x[0] - 1])
    result = sweep(system, guesses.Points.at([(3, 1, 0), (-1, 0, 0), (0, 0, 0), (1e200, 1, 1)]))
    assert result.status.tolist() == [0, 0, Status.LINEAR_SOLVE_FAILED, Status.NON_FINITE]
    np.testing.assert_allclose(
        [s.values for s in result.solutions], [(2, 0.5, 0.5), (-2, -0.5, -0.5)]
    )


def test_a_sweep_in_which_nothing_converges():
    result = sweep(problems.bratu(10), guesses.Hats(4), step=Prediction(1e-9), max_iterations=3)
    assert (result.status == Status.ITERATION_LIMIT).all()
    assert (result.iterations == 3).all()
    assert len(result.solutions) == 0


def test_hills_follow_the_papers_formula():
    def profile(x, k):
        return (x / (x + 1 / 40)) ** k * ((1 - x) / (1 - x + 1 / 40)) ** (40 - k)

    rows = [(20, 20, 8), (3.5, 31, -2), (39, 1, 1)]
    (x, y, _), values = fields(problems.cubic_square(16), guesses.Hills.at(rows))
    dense = np.linspace(0, 1, 200_001)
    for (k, j, height), field in zip(rows, values, strict=True):
        shape = profile(x.round(13), k) * profile(y.round(13), j)
        peak = profile(dense, k).max() * profile(dense, j).max()
        np.testing.assert_allclose(field, height * shape / peak, atol=1e-7)


def test_the_papers_million_hills_are_not_held_in_memory():
    tracemalloc.start()
    hills = guesses.Hills(n=40, amplitude=8.0)
    assert tracemalloc.get_traced_memory()[1] < 100_000
    tracemalloc.stop()
    assert len(hills) == 974_961
    np.testing.assert_allclose(
        hills.parameters[[0, 1, -1]], [(1, 1, -8), (1, 1, -7.975), (39, 39, 8)]
    )


def test_eigenmodes_are_sines_on_an_interval():
    (x, _, _), values = fields(problems.bratu(60), guesses.Eigenmodes.at(np.eye(3)))
    np.testing.assert_allclose(values, np.sin(np.outer([1, 2, 3], np.pi * x)), atol=1e-8)


@pytest.mark.parametrize("name", ["l_shape", "annulus"])
def test_fitted_guesses_vanish_on_the_boundary(name):
    problem = problems.cubic(ROOT / f"meshes/{name}.msh")
    boundary = sweep(problem, guesses.Bumps.at([(0.3, 0.3, 0.0)])).solutions[0].function()
    topology = boundary.function_space.mesh.topology
    topology.create_connectivity(1, 2)
    count = len(mesh.exterior_facet_indices(topology))  # closed curves have as many nodes
    _, bumps = fields(problem, guesses.Bumps([0.2, 0.5, 30], 0.5, heights=-3))
    _, random = fields(problem, guesses.RandomFields(3, amplitude=2, seed=5))
    np.testing.assert_allclose(bumps.min(axis=1), -3)
    assert ((np.abs(np.vstack([bumps[:2], random])) < 1e-13).sum(axis=1) == count).all()
    assert np.abs(random).max() <= 2
    np.testing.assert_array_equal(
        fields(problem, guesses.RandomFields(2, 2, seed=5))[1], random[:2]
    )
    assert not np.allclose(fields(problem, guesses.RandomFields(3, 2, seed=6))[1], random)


HAT = guesses.Hats.at([(0.5, 1)])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: guesses.Hills.at([]), "no guesses"),
        (lambda: guesses.Hills.at([(1, 2)]), "k, j, height"),
        (lambda: guesses.Hills.at([(0, 2, 1)]), "k must lie strictly between"),
        (lambda: guesses.Hats.at([(0.5, np.nan)]), "finite"),
        (lambda: guesses.Hills(n=1), "at least 2"),
        (lambda: guesses.Hills(amplitude=1e30), "number of heights"),
        (lambda: problems.cubic_square(10**6), "GB of memory"),
        (lambda: sweep(problems.cubic_square(4), guesses.Hills(n=4000)), "GB of memory"),
        (lambda: sweep(problems.cubic_square(4), HAT), "need a mesh in 1D"),
        (lambda: sweep(problems.exp_sin(), HAT), "Points"),
        (lambda: sweep(problems.bratu, HAT), "must be a problems.Problem"),
        (lambda: sweep(problems.bratu(), [(0.5, 1)]), "use a family"),
        (lambda: sweep(problems.bratu(), HAT, engine="fast"), "Unknown engine"),
        (lambda: sweep(problems.bratu(), HAT, max_iterations=0), "max_iterations"),
        (lambda: sweep(problems.bratu(), HAT, ranks_per_solve=2), "do not split"),
        (lambda: sweep(replace(problems.bratu(), norm="H3"), HAT), "Unknown norm"),
        (lambda: sweep(replace(problems.bratu(), residual=lambda u, v: u * v), HAT), "ufl.dx"),
        (lambda: sweep(problems.bratu(), guesses.Family(lambda x, a: x, a=1)), "shape"),
        (lambda: problems.Problem(residual=lambda u, v: u), "mesh= or space="),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises((ValueError, TypeError, MemoryError), match=message):
        call()


@pytest.mark.large
@pytest.mark.parametrize("engine", ["batched", "petsc"])
def test_a_slender_beam_has_one_solution_under_classical_newton(engine):
    """Its residual looks like rounding error while the tip is still out by 10⁻⁴."""
    depth = 0.002

    def energy(u):
        strain = ufl.sym(ufl.grad(u)) + ufl.grad(u).T * ufl.grad(u) / 2
        return (ufl.inner(strain, strain) / 2 + depth**2 / 4 * u[1]) * ufl.dx

    def clamp(space):
        dofs = fem.locate_dofs_geometrical(space, lambda x: np.isclose(x[0], 0))
        return [fem.dirichletbc(np.zeros(2), dofs, space)]

    box, kind = [[0, 0], [1, depth]], mesh.CellType.quadrilateral
    beam = problems.Problem(
        mesh=lambda comm: mesh.create_rectangle(comm, box, [24, 2], kind),
        degree=2,
        shape=(2,),
        energy=energy,
        bcs=clamp,
    )
    bent = guesses.Family(
        lambda x, a: [-2 * a * x[0] * (x[1] - depth / 2), a * x[0] ** 2],
        a=np.linspace(-0.3, 0.1, 33),
    )
    result = sweep(beam, bent, step=FixedStep(1.0), engine=engine)
    assert result.converged.all()
    assert len(result.solutions) == 1
