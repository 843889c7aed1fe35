"""Indices and eigenvalues against closed forms, and against dense matrices from plain DOLFINx."""

from dataclasses import replace

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import scipy.linalg
import ufl
from dolfinx import fem, mesh
from launch import run_code
from ufl import div, dot, dx, grad, inner

from adaptive_newton_fem import problems
from adaptive_newton_fem.operators.choice import operator_of
from adaptive_newton_fem.problems.algebraic import DiscreteSystem
from adaptive_newton_fem.problems.discrete import DiscreteProblem
from adaptive_newton_fem.problems.spaces import build_space
from adaptive_newton_fem.stability import spectrum as spectra


class Stability:
    """On whole fields."""

    def __init__(self, discrete):
        self.operator = operator_of(discrete)
        self.inner = spectra.Stability(self.operator)

    def at(self, values, count=4):
        return self.inner.at(self.operator.owned(values), count)


def built(problem):
    return DiscreteProblem(problem, build_space(problem, MPI.COMM_SELF))


def pair_on_interval(cells):
    element = basix.ufl.mixed_element([basix.ufl.element("Lagrange", "interval", 1)] * 2)
    return lambda comm: fem.functionspace(mesh.create_unit_interval(comm, cells), element)


def laplacian_eigenvalues(cells):
    """Of P1 elements on the unit interval with zero ends."""
    cosines = np.cos(np.pi * np.arange(1, cells) / cells)
    return 6 * cells**2 * (1 - cosines) / (2 + cosines)


def dense_eigenvalues(discrete, values, mass):
    discrete.assign(values)
    trial, test = ufl.TrialFunction(discrete.space), ufl.TestFunction(discrete.space)
    free = np.isnan(discrete.prescribed)[discrete.positions]
    forms = [discrete.jacobian, fem.form(mass(trial, test))]
    J, M = (fem.assemble_matrix(form).to_dense()[free][:, free] for form in forms)
    eigenvalues = scipy.linalg.eigvals(J, M)
    return eigenvalues[np.abs(eigenvalues) < 1e8]


def well(cells, bcs):
    return problems.Problem(
        mesh=lambda comm: mesh.create_unit_square(comm, cells, cells, mesh.CellType.quadrilateral),
        residual=lambda u, v, lam, a: a * (inner(grad(u), grad(v)) + lam * (u**3 - u) * v) * dx,
        parameters={"lam": 1.0, "a": 1.0},
        bcs=bcs,
    )


@pytest.mark.parametrize("a", [1.0, -1.0, 1e-12, 1e12])
@pytest.mark.parametrize("cells", [5, 16])
def test_the_index_and_double_eigenvalues_at_any_scale_and_sign(cells, a):
    discrete = built(well(cells, 0.0).at(a=a))
    stability, line = Stability(discrete), laplacian_eigenvalues(cells)
    # The last value makes the diagonal negative on the coarse mesh.
    for lam in (1.0, 60.0, 140.0, 400.0):
        discrete.set_parameter("lam", lam)
        exact = np.sort(np.add.outer(line, line).ravel()) - lam
        index, zero = int((exact < 0).sum()), np.zeros(discrete.size)
        assert stability.at(zero, count=0)[:3] == (index, index, 0)
        found = stability.at(zero).eigenvalues.real / abs(a)
        np.testing.assert_allclose(found[found < 0][-4:], exact[exact < 0][-4:], rtol=1e-8)
        np.testing.assert_allclose(found[found > 0][:4], exact[exact > 0][:4], rtol=1e-8)


@pytest.mark.parametrize("count", [0, 4])
def test_zero_modes_are_flagged_whichever_way_they_round(count):
    discrete = built(well(12, 0.0))
    stability, line = Stability(discrete), laplacian_eigenvalues(12)
    for error, counts in [(-1e-15, (1, 2)), (0, (1, 2)), (1e-15, (1, 2)), (1e-9, (3, 0))]:
        discrete.set_parameter("lam", (line[0] + line[1]) * (1 + error))
        spectrum = stability.at(np.zeros(discrete.size), count)
        assert (spectrum.morse_index, spectrum.zero_modes) == counts


def test_the_softest_mode_of_a_floating_membrane_is_the_constant():
    discrete = built(well(12, None).at(lam=0))
    spectrum = Stability(discrete).at(np.zeros(discrete.size))
    assert spectrum[:3] == (0, 0, 1)
    (mode,) = spectrum.softest(1)
    np.testing.assert_allclose(mode / mode[0], 1, atol=1e-8)


@pytest.mark.parametrize("cells", [20, 100])
@pytest.mark.parametrize("a", [1.0, -1.0])
def test_a_mixed_form_has_the_index_of_its_fourth_order_equation(cells, a):
    def swift_hohenberg(w, z, r, k, a):
        (u, m), (v, n) = ufl.split(w), ufl.split(z)
        first = k * m * v - m.dx(0) * v.dx(0) + (u**3 - r * u) * v
        return a * (first + k * u * n - u.dx(0) * n.dx(0) - m * n) * dx

    values = {"r": 1000.0, "k": 65.0, "a": a}
    problem = problems.Problem(
        space=pair_on_interval(cells), residual=swift_hohenberg, bcs=0.0, parameters=values
    )
    discrete = built(problem)
    exact = np.sort((65 - laplacian_eigenvalues(cells)) ** 2 - 1000)
    spectrum = Stability(discrete).at(np.zeros(discrete.size))
    assert spectrum.morse_index == (exact < 0).sum() == 2
    np.testing.assert_allclose(spectrum.eigenvalues[:5], exact[:5], rtol=1e-7)


@pytest.mark.parametrize(("cubic", "index"), [(1.0, 2), (-1.0, None)])
def test_a_nonlinear_auxiliary_variable_never_adds_its_nodes_to_the_index(cubic, index):
    def residual(w, z, cubic):
        (u, m), (v, n) = ufl.split(w), ufl.split(z)
        return (u.dx(0) * v.dx(0) + (m - 50 * u) * v + (u - m - cubic * m**3) * n) * dx

    problem = problems.Problem(
        space=pair_on_interval(30), residual=residual, bcs=0.0, parameters={"cubic": cubic}
    )
    assert Stability(built(problem)).at(np.zeros(62)).morse_index == index


def reaction_diffusion(cells, **values):
    def residual(w, z, d, e, a, b, c, f):
        (x, y), (p, q) = ufl.split(w), ufl.split(z)
        reaction = (a * x + b * y - x**3) * p + (c * x + f * y) * q
        return (d * x.dx(0) * p.dx(0) + e * y.dx(0) * q.dx(0) - reaction) * dx

    return problems.Problem(
        space=pair_on_interval(cells),
        residual=residual,
        bcs=0.0,
        parameters=values,
        mass=lambda w, z: inner(w, z) * dx,
    )


def test_growing_modes_of_random_reactions_match_their_dispersion_relation():
    discrete = built(reaction_diffusion(80, **dict.fromkeys("deabcf", 0.0) | {"d": 1, "e": 1}))
    stability, random = Stability(discrete), np.random.default_rng(1)
    cases = [[1, 1, 15, -3000, 3000, 15], [1, 1e-3, 500, 0.1, 0, -1]]  # far from zero
    cases += [[*10 ** random.uniform(-2.5, 0, 2), *random.normal(0, 6, 4)] for _ in range(20)]
    for d, e, *reaction in cases:
        for name, value in zip("deabcf", [d, e, *reaction], strict=True):
            discrete.set_parameter(name, value)
        blocks = laplacian_eigenvalues(80)[:, None, None] * np.diag([d, e])
        exact = np.linalg.eigvals(blocks - np.reshape(reaction, (2, 2)))
        spectrum = stability.at(np.zeros(discrete.size))
        assert spectrum[:3] == (None, (exact.real < 0).sum(), 0), (d, e, reaction)


def test_opposite_diffusions_have_no_index_and_no_mass_gives_no_count():
    problem = replace(reaction_diffusion(30, d=1, e=-1, a=1, b=1, c=1, f=1), mass=None)
    for values in ({}, {"e": 1, "c": -1}):
        discrete = built(problem.at(**values))
        spectrum = Stability(discrete).at(np.zeros(discrete.size))
        assert spectrum[:2] == (None, None) and len(spectrum.eigenvalues) >= 8
    discrete = built(problem.at(e=1, a=20))  # symmetric at these values only
    assert not discrete.symmetric
    assert Stability(discrete).at(np.zeros(discrete.size)).morse_index == 1


@pytest.mark.parametrize("reynolds", [0.0, 5.0])
def test_a_flow_with_an_undetermined_pressure(reynolds):
    def space(comm):
        velocity = basix.ufl.element("Lagrange", "triangle", 2, shape=(2,))
        element = basix.ufl.mixed_element([velocity, basix.ufl.element("Lagrange", "triangle", 1)])
        return fem.functionspace(mesh.create_unit_square(comm, 5, 5), element)

    def residual(w, z, reynolds):
        (u, p), (v, q) = ufl.split(w), ufl.split(z)
        inertia = reynolds * dot(grad(u) * u, v) - 120 * dot(u, v)
        return (inner(grad(u), grad(v)) + inertia - p * div(v) - q * div(u)) * dx

    def walls(W):
        V, _ = W.sub(0).collapse()
        facets = mesh.locate_entities_boundary(W.mesh, 1, lambda x: x[0] > -1)
        dofs = fem.locate_dofs_topological((W.sub(0), V), 1, facets)
        return [fem.dirichletbc(fem.Function(V), dofs, W.sub(0))]

    def pinned(W):
        return [*walls(W), fem.dirichletbc(0.0, W.sub(1).dofmap.list[0, :1].copy(), W.sub(1))]

    def mass(w, z):
        return dot(ufl.split(w)[0], ufl.split(z)[0]) * dx

    common = {"space": space, "residual": residual, "parameters": {"reynolds": reynolds}}
    discrete = built(problems.Problem(**common, bcs=walls, mass=mass))
    field = np.sin(3 * discrete.layout.points[:, 1]) * (discrete.layout.component == 0)
    exact = dense_eigenvalues(built(problems.Problem(**common, bcs=pinned)), field, mass)
    spectrum = Stability(discrete).at(field)
    growing = (exact.real < 0).sum()
    assert growing > 0 and spectrum[:3] == (None if reynolds else growing, growing, 0)
    assert np.abs(spectrum.eigenvalues[:6, None] - exact).min(axis=1).max() < 1e-5


def test_conserved_dynamics_with_a_mass_off_the_diagonal():
    def cahn_hilliard(w, z):
        (c, mu), (q, v) = ufl.split(w), ufl.split(z)
        return (mu.dx(0) * q.dx(0) + (mu + c - c**3) * v - 1e-3 * c.dx(0) * v.dx(0)) * dx

    problem = problems.Problem(
        space=pair_on_interval(100), residual=cahn_hilliard, mass=lambda w, z: w[0] * z[0] * dx
    )
    spectrum = Stability(built(problem)).at(np.zeros(202), count=0)
    assert spectrum[:3] == (None, (laplacian_eigenvalues(100) < 1e3).sum(), 1)


def test_a_soft_component_keeps_its_index_beside_steel():
    def residual(u, v):
        return (2e11 * u[0].dx(0) * v[0].dx(0) + u[1].dx(0) * v[1].dx(0) - 120 * u[1] * v[1]) * dx

    discrete = built(problems.Problem(space=pair_on_interval(3000), residual=residual, bcs=0.0))
    for count in (0, 4):
        assert Stability(discrete).at(np.zeros(discrete.size), count)[:3] == (3, 3, 0)


def test_very_many_growing_modes_are_counted_right_or_unknown():
    discrete = built(reaction_diffusion(300, d=1e-6, e=1e-6, a=1, b=-1, c=1, f=1))
    exact = 2 * (1e-6 * laplacian_eigenvalues(300) < 1).sum()
    assert Stability(discrete).at(np.zeros(discrete.size)).unstable in (exact, None)


def test_a_distributed_mesh_gives_the_same_spectra():
    code = f"""
        import runpy
        tests = runpy.run_path({__file__!r})
        globals().update(tests)
        def on_all(problem):
            discrete = DiscreteProblem(problem, build_space(problem, MPI.COMM_WORLD))
            return Stability(discrete).at(np.zeros(discrete.size))
        assert on_all(well(16, 0.0).at(lam=60))[:3] == (3, 3, 0)
        far = on_all(reaction_diffusion(80, d=1, e=1, a=15, b=-3000, c=3000, f=15))
        assert far[:3] == (None, 2, 0)
        assert np.allclose(far.eigenvalues[:2].real, laplacian_eigenvalues(80)[0] - 15)
    """
    run_code(2, code)


def spectrum_of(root, **description):
    system = DiscreteSystem(problems.System(size=len(root), **description))
    return Stability(system).at(np.array(root, float))


def test_a_zero_mode_beside_a_huge_eigenvalue():
    def hyperbola(x):
        return [x[0] * x[1] - 1, (x[0] * x[1] - 1) * (2 + x[0] ** 2)]

    for x in [*np.geomspace(1e-3, 1e3, 200), 259.3018705795583]:
        assert spectrum_of([x, 1 / x], f=hyperbola).zero_modes == 1, x


def test_roots_of_systems():
    def wells(x):
        return [4 * 1e-9**j * x[j] * (x[j] ** 2 - 1) for j in range(3)]

    def ring(x):
        return (x[0] ** 2 + x[1] ** 2 - 1) * x

    def lorenz(x, r):
        return [10 * (x[0] - x[1]), x[1] - x[0] * (r - x[2]), 8 / 3 * x[2] - x[0] * x[1]]

    assert spectrum_of([0, 1, 0], f=wells)[:3] == (2, 2, 0)
    for angle in np.arange(0, 6, 0.25):
        assert spectrum_of([np.cos(angle), np.sin(angle)], f=ring)[:3] == (0, 0, 1)
    for r, growing in [(24.7, 0), (24.8, 2)]:  # the Hopf point is at 470/19
        root = [np.sqrt(8 / 3 * (r - 1))] * 2 + [r - 1]
        assert spectrum_of(root, f=lorenz, parameters={"r": r}, mass=1)[:2] == (None, growing)
        assert spectrum_of(root, f=lorenz, parameters={"r": r})[:2] == (None, None)
    constrained = spectrum_of([0, 0], f=lambda x: [x[0] - 3 * x[1], x[1] - x[0]], mass=[1, 0])
    assert constrained.eigenvalues == pytest.approx([-2])
