"""`refine` gives the PDE's value, and an error that is true."""

from dataclasses import replace

import basix.ufl
import manufactured as cases
import numpy as np
import pytest
import stated_cases as stated
import ufl
from dolfinx import fem, mesh
from dolfinx.io.gmsh import MeshData, PhysicalGroup
from launch import run_code
from manufactured import CELL, Case, box, place
from scipy.special import ellipe, ellipk, jn_zeros
from ufl import dx, grad, inner

from adaptive_newton_fem import find_solutions, follow_branches, guesses, refine, sweep
from adaptive_newton_fem.problems import Problem


def refined(case, subject=None, **options):
    found = refine(case.problem, subject or case.subject(), case.tolerance, case.measure, **options)
    assert found.converged, found
    assert abs(found.value - case.exact) <= 2 * found.error
    assert found.error <= case.tolerance * abs(found.value)
    return found


def poisson(domain, source=lambda x: 1, **more):
    def residual(u, v):
        return (inner(grad(u), grad(v)) - source(place(u)) * v) * dx

    return Problem(**{"mesh": domain, "degree": 2, "residual": residual, "bcs": 0.0} | more)


def test_bratus_fold_on_the_square():
    found = refined(Case(cases.bratu(box([4, 4])), cases.BRATU_FOLDS[2], 1e-7, interval=(1, 8)))
    assert found.unknowns <= 60_000
    assert found.error <= 10 * abs(found.value - cases.BRATU_FOLDS[2])
    assert found.parameters["p"] == found.value
    assert found.function().x.array.size == found.unknowns
    assert not found.notes


def test_the_l_shapes_branch_point_at_the_optimal_rate():
    exact = cases.L_SHAPE_EIGENVALUE
    found = refined(Case(cases.allen_cahn(cases.l_shape()), exact, 1e-6, interval=(5, 12)))
    assert found.unknowns <= 80_000
    table = found.to_pandas()[-4:]
    assert np.polyfit(np.log(table.unknowns), np.log(table.value - exact), 1)[0] < -1.9


@pytest.mark.large
@pytest.mark.parametrize("has_mass", [True, False])
def test_a_hopf_point_and_its_frequency(has_mass):
    case = cases.brusselator(6)
    case = case._replace(problem=case.problem if has_mass else replace(case.problem, mass=None))
    refined(case, point := case.subject())
    k = 0.45 / 0.012
    frequency = np.sqrt(4 * 5.45 - (4.45 - 0.008 * k) * (4 + 0.004 * k))
    refined(case._replace(exact=frequency, measure="frequency"), point)


@pytest.mark.large
@pytest.mark.parametrize("seed", range(7))
def test_a_drawn_problem(seed):
    refined(cases.drawn(seed)[1])


def test_a_layer_that_the_first_mesh_gets_wholly_wrong():
    problem = Problem(
        mesh=box([5]),
        degree=2,
        residual=lambda u, v: (1e-6 * u.dx(0) * v.dx(0) + (u.dx(0) - 1) * v) * dx,
        # This test would also hold the nodes within the layer.
        bcs=lambda V: fem.dirichletbc(
            0.0, fem.locate_dofs_geometrical(V, lambda x: np.isclose(abs(2 * x[0] - 1), 1)), V
        ),
        functionals={"square": lambda u: u**2 * dx},
    )
    found = refined(Case(problem, 1 / 3 - 1.5e-6 + 2e-12, 1e-8, "square"))
    assert found.meshes[0].value > 1e6


def test_a_double_layer_in_si_units():
    """Its reaction is so steep that it could pass for diffusion of the wrong sign."""
    problem = Problem(
        mesh=box([10], sides=[1e-6]),
        degree=2,
        residual=lambda u, v: (u.dx(0) * v.dx(0) + 0.0257e18 * ufl.sinh(u / 0.0257) * v) * dx,
        bcs=0.1,
        functionals={"charge": lambda u: ufl.sinh(u / 0.0257) * dx},
    )
    case = Case(problem, 4e-9 * np.sinh(0.05 / 0.0257), 1e-6, "charge")
    solution = case.subject()
    assert solution.morse_index == 0
    refined(case, solution)


@pytest.mark.parametrize("width", [0.04, 0.06])
def test_a_front_that_the_least_unevenness_of_a_mesh_would_push_away(width):
    problem = Problem(
        mesh=box([8]),
        parameters={"width": width},
        energy=lambda u, width: (width**2 * u.dx(0) ** 2 / 2 + (1 - u**2) ** 2 / 4) * dx,
    )
    step = guesses.Family(lambda x, a: np.tanh((x[0] - 0.5) / a), a=[width * 2**0.5])
    (front,) = sweep(problem, step).solutions
    found = refine(problem, front, 1e-4, "energy")
    assert abs(found.value - 8**0.5 / 3 * width) <= 2 * found.error < 2e-4 * found.value
    assert found.converged or "index changes" in found.reason  # any mesh outweighs its rate


def test_a_functional_at_a_fold():
    """Bratu's solution is 2·ln(cosh θ / cosh(θ(1 − 2x))), with θ·tanh θ = 1 at the fold."""
    theta = 1.1996786402577337
    problem = replace(cases.bratu(box([4])), functionals={"heat": lambda u, p: p * ufl.exp(u) * dx})
    refined(Case(problem, 8 * theta * np.tanh(theta), 1e-8, "heat", (1, 4)))


@pytest.mark.large
def test_a_branch_point_whose_symmetry_the_finer_meshes_lack():
    """u = g(x) + w, where w″ + p(w − w³) = 0. No mesh holds g, and the first one mirrors it."""

    def residual(u, v, p):
        w = u - ufl.sin(2 * np.pi * place(u)[0]) * ufl.sin(np.pi * place(u)[1])
        return (inner(grad(w), grad(v)) - p * (w - w**3) * v) * dx(degree=8)

    problem = replace(cases.allen_cahn(box([4, 4])), residual=residual)
    refined(Case(problem, 2 * np.pi**2, 1e-6, interval=(15, 25)))


@pytest.mark.parametrize(("cell", "count"), [(CELL.triangle, 2), (CELL.quadrilateral, 1)])
@pytest.mark.large
def test_a_double_branch_point(cell, count):
    problem = cases.allen_cahn(box([4, 4], cell))
    points = [p for p in follow_branches(problem, "p", (45, 55)).points if p.largest < 1e-9]
    assert len(points) == count
    for point in points:
        refined(Case(problem, 5 * np.pi**2, 1e-5), point)


@pytest.mark.large
def test_each_of_two_points_that_lie_closer_than_their_first_errors():
    problem = cases.allen_cahn(box([4, 4], CELL.quadrilateral, [1, 1.001]))
    points = [p for p in follow_branches(problem, "p", (45, 55)).points if p.largest < 1e-9]
    exact = np.pi**2 * (np.array([1, 4]) + np.array([4, 1]) / 1.001**2)
    assert points[0].parameter > exact[1]
    for point, value in zip(points, exact, strict=True):
        found = refined(Case(problem, value, 1e-6), point)
        assert "extrapolated" in found.notes[0]


def test_the_units_of_a_modes_components_do_not_matter():
    """The second unknown follows the first, is rougher, and has far larger numbers."""

    def residual(w, z, p):
        u, v, source = w[0], z[0], ufl.cos(3 * np.pi * place(w)[0])
        return (u.dx(0) * v.dx(0) - p * (u - u**3) * v + (w[1] - 1e12 * source * u) * z[1]) * dx

    problem = replace(cases.allen_cahn(box([3])), shape=(2,), residual=residual)
    refined(Case(problem, np.pi**2, 1e-7, interval=(5, 12)))


@pytest.mark.large
def test_the_onset_of_convection_between_rigid_plates():
    """The fluid is at rest, but for the error of a pressure that no linear element holds."""

    def space(domain):
        parts = [basix.ufl.element("P", domain.basix_cell(), k) for k in (2, 2, 1, 2)]
        return fem.functionspace(domain, basix.ufl.mixed_element(parts))

    def residual(w, z, p, leak):
        (u, v), T = (ufl.as_vector([one[0], one[1]]) for one in (w, z)), w[3]
        flow = inner(grad(u), grad(v)) - w[2] * ufl.div(v) - z[2] * (ufl.div(u) - leak)
        return (flow - p * T * v[1] + inner(grad(T), grad(z[3]) + u * z[3])) * dx

    def bcs(W):
        def held(value, part, where):
            facets = mesh.locate_entities_boundary(W.mesh, 1, where)
            dofs = fem.locate_dofs_topological(W.sub(part), 1, facets)
            return fem.dirichletbc(value, dofs, W.sub(part))

        plates = [(1.0, lambda x: x[1] == 0), (0.0, lambda x: x[1] == 1)]
        sides = [held(0.0, 0, lambda x: x[0] >= 0)]
        return sides + [one for T, at in plates for one in (held(0.0, 1, at), held(T, 3, at))]

    problem = Problem(
        mesh=box([4, 4], CELL.quadrilateral, [np.pi / 3.116323555, 1]),
        space=space,
        residual=residual,
        bcs=bcs,
        parameters={"p": 1500.0},
        scalars={"leak": lambda w: w[2] * dx},
    )
    onset, *_ = follow_branches(problem, "p", (1650, 1750), effort=0.01, max_branches=2).points
    refined(Case(problem, 1707.7617771, 1e-4), onset)


def test_names_and_tags_carry_over():
    """A bar of two materials, held by name at one end, with a flux at the other."""

    def tagged(comm):
        domain = box([2, 2, 1], CELL.tetrahedron)(comm)
        cells = mesh.locate_entities(domain, 3, lambda x: x[0] >= 0.5)
        ends = mesh.locate_entities_boundary(domain, 2, lambda x: np.isin(x[0], [0, 1]))
        domain.topology.create_connectivity(2, 3)
        sides = 1 + mesh.compute_midpoints(domain, 2, ends := np.sort(ends))[:, 0].round()
        tags = mesh.meshtags(domain, 3, cells, 7), mesh.meshtags(domain, 2, ends, sides.astype("i"))
        return MeshData(domain, *tags, None, None, {"left": PhysicalGroup(2, 1)})

    def residual(u, v, mesh_data):
        flux, dx = inner(grad(u), grad(v)), ufl.dx(subdomain_data=mesh_data.cell_tags)
        return (
            (flux - v) * dx + 3 * flux * dx(7) - v * ufl.ds(2, subdomain_data=mesh_data.facet_tags)
        )

    # The conductivity times u′ is 2 − x.
    problem = Problem(mesh=tagged, residual=residual, bcs={"left": 0.0})
    found = refined(Case(problem, 2 / 3 + 1 / 24, 1e-3))
    assert len(found.meshes) > 2


@pytest.mark.large
def test_a_polygon_is_called_one():
    problem = cases.allen_cahn(stated.MESHES / "disc.msh")
    found = refine(problem, follow_branches(problem, "p", (5, 5.9)).points[0], 1e-5)
    assert found.converged
    assert found.value - jn_zeros(0, 1)[0] ** 2 > 10 * found.error
    assert "polygon" in found.notes[0]


def test_curved_cells_keep_their_shape():
    """The area under a parabola, which quadratic cells hold exactly."""

    def bent(comm):
        square = box([2, 2])(comm)
        space = fem.functionspace(square, ("Lagrange", 2, (2,)))
        x, y, _ = space.tabulate_dof_coordinates().T
        nodes = np.column_stack([x, y * (1 + x**2)])
        return mesh.create_mesh(comm, space.dofmap.list, space.ufl_element(), nodes)

    problem = poisson(bent, lambda x: -2, bcs=lambda x: x[0] ** 2)
    found = refined(Case(problem, 1 / 3 + 1 / 5, 1e-6))
    assert fem.assemble_scalar(fem.form(1 * dx(found.function().function_space.mesh))) == (
        pytest.approx(4 / 3, 1e-13)
    )


def test_the_speed_of_a_front():
    problem = replace(stated.front(), mesh=stated.line(60, -40, 40))
    refined(
        Case(problem, 0.2 * 2**0.5, 1e-7, "c"), find_solutions(problem, effort=0.1).solutions[0]
    )


def test_a_pattern_that_can_slide():

    m = 0.5
    p = (1 + m) * (2 * ellipk(m) / np.pi) ** 2
    problem = stated.ring(12, degree=2, functionals={"square": lambda u: u**2 * dx}).at(p=p)
    (wave,) = [s for s in find_solutions(problem, effort=0.3).solutions if s.zero_modes]
    refined(
        Case(problem, 4 * np.pi * p / (1 + m) * (1 - ellipe(m) / ellipk(m)), 1e-7, "square"), wave
    )


def test_a_torus_stays_periodic():
    def source(x):
        return ufl.sin(2 * np.pi * (x[0] + x[1]) + 1) * (1 + 8 * np.pi**2)

    def residual(u, v):
        return (inner(grad(u), grad(v)) + (u - source(place(u))) * v) * dx

    square = {"square": lambda u: u**2 * dx}
    problem = poisson(box([4, 4]), residual=residual, bcs=None, periodic=[0, 1], functionals=square)
    refined(Case(problem, 0.5, 1e-5, "square"))


def test_interpolated_data_are_refined_too():
    def residual(u, v):
        source = fem.Function(fem.functionspace(u.function_space.mesh, ("Lagrange", 1)))
        source.interpolate(lambda x: 2 * np.pi**2 * np.sin(np.pi * x[0]) * np.sin(np.pi * x[1]))
        return (inner(grad(u), grad(v)) - source * v) * dx

    found = refined(Case(poisson(box([3, 3]), residual=residual), 4 / np.pi**2, 1e-4))
    assert "Interpolated data" in found.notes[-1]


@pytest.mark.parametrize("size", [0, 1e-9, 1e9])
def test_a_value_of_zero_is_judged_against_its_terms(size):
    problem = poisson(
        box([3, 2]),
        lambda x: (
            fem.Constant(ufl.domain.extract_unique_domain(x), float(size))
            * ufl.cos(np.pi * x[0])
            * ufl.exp(x[1])
        ),
    )
    found = refine(problem, Case(problem, 0, 0).subject(), 1e-5)
    assert found.converged
    assert abs(found.value) <= 2 * found.error <= 1e-6 * size


@pytest.mark.large
def test_the_ranks_change_nothing():
    code = """
        import manufactured as cases
        from adaptive_newton_fem import refine
        chosen = [cases.drawn(seed)[1] for seed in (1, 5, 6)] + [cases.brusselator(4)]
        for case in chosen:
            found = refine(case.problem, case.subject(), 30 * case.tolerance, case.measure)
            values = MPI.COMM_WORLD.gather(found.value)
            assert found.converged and abs(found.value - case.exact) <= 2 * found.error, found
            if values:
                print(found.unknowns, *(f"{value:.9g}" for value in set(values)))
    """
    one, two = (run_code(ranks, code).stdout for ranks in (1, 2))
    assert len(one.splitlines()) == 4
    assert one == two
