"""`spectrum` and `follow_path(stability=True)` in plain scripts. The last test uses two ranks."""

from itertools import count

from mpi4py import MPI

import basix.ufl
import large_problems
import numpy as np
import pytest
import scipy.linalg
import textbook_diagrams as textbook
import ufl
from dolfinx import fem, io, mesh
from dolfinx.fem.petsc import NonlinearProblem
from large_problems import MUMPS, as_script
from launch import run
from ufl import div, dot, dx, grad, inner

from adaptive_newton_fem import (
    AdaptiveNonlinearProblem,
    find_solutions,
    follow_branches,
    follow_path,
    problems,
    spectrum,
)

pytestmark = [
    pytest.mark.xdist_group("rates"),
    pytest.mark.usefixtures("no_solver_in_a_cycle"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]
COMM = MPI.COMM_WORLD
prefixes = (f"rates{index}_" for index in count())


def solver(F, u, bcs=(), options=MUMPS, kind=AdaptiveNonlinearProblem, **more):
    return kind(F, u, bcs=bcs, petsc_options_prefix=next(prefixes), petsc_options=options, **more)


def walls(V):
    dim = V.mesh.topology.dim
    V.mesh.topology.create_connectivity(dim - 1, dim)
    dofs = fem.locate_dofs_topological(V, dim - 1, mesh.exterior_facet_indices(V.mesh.topology))
    return [fem.dirichletbc(np.zeros(V.value_shape), dofs, V)]


def largest(u):
    return COMM.allreduce(np.abs(u.x.array).max(), MPI.MAX)


def membrane(growth=0.0, unit=1.0, **more):
    square = mesh.create_unit_square(COMM, 16, 16, mesh.CellType.quadrilateral)
    V = fem.functionspace(square, ("P", 2))
    u, v = fem.Function(V), ufl.TestFunction(V)
    growth, unit = fem.Constant(square, growth), fem.Constant(square, unit)
    F = unit * (dot(grad(u), grad(v)) + (u**3 - growth * u) * v) * dx
    return solver(F, u, walls(V), **more), growth


@pytest.mark.parametrize("kind", [AdaptiveNonlinearProblem, NonlinearProblem])
@pytest.mark.parametrize("unit", [1.0, -1.0, 1e-9])
def test_the_laplacian_of_the_square(unit, kind):
    found = spectrum(membrane(unit=unit, kind=kind)[0], count=4)
    assert found.rates / abs(unit) == pytest.approx(-(np.pi**2) * np.array([2, 5, 5, 8]), rel=1e-4)
    assert (found.unstable, found.zero_modes, found.warnings) == (0, 0, [])
    exact = fem.Function((mode := found.mode(0)).function_space)
    exact.interpolate(lambda x: np.sin(np.pi * x[0]) * np.sin(np.pi * x[1]))
    exact.x.array[:] -= mode.x.array
    assert largest(exact) < 1e-4
    assert "0 growing modes" in str(found) and "9739" in str(found).replace(".", "")


def test_the_fastest_rates_come_first_however_many_grow():
    found = spectrum(membrane(growth=600.0)[0], count=3)
    assert found.rates == pytest.approx(600 - np.pi**2 * np.array([2, 5, 5]), rel=1e-5)
    squares = np.arange(1, 9) ** 2
    assert found.unstable == (np.pi**2 * np.add.outer(squares, squares) < 600).sum()


def test_options_choose_another_linear_solver():
    options = MUMPS | {"stability_ksp_type": "cg", "stability_pc_type": "jacobi"}
    found = spectrum(membrane(options=options)[0], count=1)
    assert found.rates == pytest.approx([-2 * np.pi**2], rel=1e-5)
    with pytest.warns(RuntimeWarning, match="not found"):
        found = spectrum(membrane(options=options | {"stability_ksp_max_it": 2})[0])
    assert (found.unstable, len(found.rates)) == (None, 0)


def species(comm, random, size=3):
    """Reaction and diffusion with random rates, of which the last has no time derivative."""
    V = fem.functionspace(mesh.create_unit_interval(comm, 30), ("P", 1, (size,)))
    u, v, w = fem.Function(V), ufl.TestFunction(V), ufl.TrialFunction(V)
    rates = random.normal(size=(size, size)) * 10 ** random.uniform(0, 2)
    rates[-1, -1] = abs(rates[-1, -1])
    if random.random() < 0.4:
        rates += rates.T
    weights = random.uniform(0.5, 2, size) * [1, 1, random.random() < 0.5]
    D, R, M = (
        fem.Constant(V.mesh, matrix)
        for matrix in (np.diag(10 ** random.uniform(-1.5, 0, size)), rates, np.diag(weights))
    )
    F = (dot(D * u.dx(0), v.dx(0)) + dot(R * u, v)) * dx
    return F, u, walls(V) * (random.random() < 0.7), dot(M * w, v) * dx


def flow(comm, random, is_blocked=False):
    """Oseen's equations with a random drift and drag, and a singular mass."""
    domain = mesh.create_unit_square(comm, 4, 4)
    parts = [basix.ufl.element("P", "triangle", k, shape=s) for k, s in ((2, (2,)), (1, None))]
    drift, drag = (fem.Constant(domain, random.normal(size=n) * 30) for n in (2, (2, 2)))
    facets = mesh.locate_entities_boundary(domain, 1, lambda x: x[0] < 0.99)
    if is_blocked:
        V, Q = (fem.functionspace(domain, part) for part in parts)
        unknown = u, p = fem.Function(V), fem.Function(Q)
        v, q, w = ufl.TestFunction(V), ufl.TestFunction(Q), ufl.TrialFunction(V)
        bcs = [fem.dirichletbc(np.zeros(2), fem.locate_dofs_topological(V, 1, facets), V)]
    else:
        W = fem.functionspace(domain, basix.ufl.mixed_element(parts))
        (u, p), (v, q) = ufl.split(unknown := fem.Function(W)), ufl.TestFunctions(W)
        w, axes = ufl.TrialFunctions(W)[0], [W.sub(0).sub(axis) for axis in (0, 1)]
        bcs = [fem.dirichletbc(0.0, fem.locate_dofs_topological(S, 1, facets), S) for S in axes]
    momentum = inner(grad(u), grad(v)) + dot(grad(u) * drift / 4 + drag * u, v) - p * div(v)
    F = [momentum * dx, -q * div(u) * dx]
    return F if is_blocked else sum(F), unknown, bcs, dot(w, v) * dx


def dense_rates(F, u, bcs, mass):
    free = np.ones(u.x.array.size, bool)
    for bc in bcs:
        free[bc.dof_indices()[0]] = False
    forms = fem.form([ufl.derivative(F, u), mass])
    J, M = (fem.assemble_matrix(form).to_dense()[free][:, free] for form in forms)
    rates = -scipy.linalg.eigvals(J, M)
    rates = rates[np.abs(rates) < 1e7]
    return rates[np.argsort(-rates.real)]


def assert_agrees(found, exact):
    assert len(found.rates) == 6
    assert found.rates.real == pytest.approx(exact[:6].real, abs=1e-6 * abs(exact[:6]).max())
    assert abs(found.rates.imag) == pytest.approx(
        abs(exact[:6].imag), abs=1e-6 * abs(exact[:6]).max()
    )
    assert found.unstable == (exact.real > 0).sum()


@pytest.mark.large
@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("build", [species, flow])
def test_dense_eigenvalues_confirm_random_problems(build, seed):
    F, u, bcs, mass = build(COMM, np.random.default_rng(seed))
    exact = dense_rates(*build(MPI.COMM_SELF, np.random.default_rng(seed)))
    assert_agrees(spectrum(solver(F, u, bcs), mass=mass), exact)


@pytest.mark.parametrize("layout", [None, "nest"])
@pytest.mark.parametrize("given", ["none", "form", "list", "rows"])
def test_a_blocked_problem(given, layout):
    F, unknowns, bcs, mass = flow(COMM, np.random.default_rng(1), is_blocked=True)
    problem = AdaptiveNonlinearProblem(F, unknowns, bcs=bcs, kind=layout, petsc_options_prefix="b_")
    masses = {"none": None, "form": mass, "list": [mass, None], "rows": [[mass, None], [None] * 2]}
    found = spectrum(problem, mass=masses[given])
    assert_agrees(found, dense_rates(*flow(MPI.COMM_SELF, np.random.default_rng(1))))
    mode = found.mode(0)[0] if found.rates[0].imag else found.mode(0)
    assert [part.function_space for part in mode] == [u.function_space for u in unknowns]


def oscillator(frequency):
    """A slow species with many stable real rates, beside a pair that grows beyond π²."""
    V = fem.functionspace(mesh.create_unit_interval(COMM, 40), ("P", 2, (3,)))
    u, v, p = fem.Function(V), ufl.TestFunction(V), fem.Constant(V.mesh, 0.0)
    turn = fem.Constant(V.mesh, frequency) * (u[1] * v[0] - u[0] * v[1])
    pair = sum(u[i].dx(0) * v[i].dx(0) - p * u[i] * v[i] for i in (0, 1))
    return solver((pair + turn + 1e-3 * u[2].dx(0) * v[2].dx(0)) * dx, u, walls(V)), p


@pytest.mark.parametrize("frequency", [30.0, 3000.0])
def test_a_pair_beyond_many_stable_rates(frequency, tmp_path):
    problem, p = oscillator(frequency)
    p.value = 10.0
    found = spectrum(problem)
    assert found.rates[:2] == pytest.approx(10 - np.pi**2 + np.array([1j, -1j]) * frequency)
    assert found.unstable == 2
    real, imaginary = found.mode(0)
    assert (largest(real), largest(imaginary)) == pytest.approx((1, 1))
    with io.VTXWriter(COMM, COMM.bcast(tmp_path) / "mode.bp", [real, imaginary]) as file:
        file.write(0.0)


@pytest.mark.parametrize("growth", [49.5, 52.0, 70.0])
@pytest.mark.large
def test_a_double_pair_is_counted_twice(growth):
    square = mesh.create_unit_square(COMM, 8, 8, mesh.CellType.quadrilateral)
    V = fem.functionspace(square, ("P", 2, (3,)))
    u, v, p = fem.Function(V), ufl.TestFunction(V), fem.Constant(square, growth)
    pair = sum(dot(grad(u[i]), grad(v[i])) - p * u[i] * v[i] for i in (0, 1))
    slow = 1e-2 * dot(grad(u[2]), grad(v[2]))
    problem = solver((pair + 400 * (u[1] * v[0] - u[0] * v[1]) + slow) * dx, u, walls(V))
    assert spectrum(problem).unstable == 6
    assert next(follow_path(problem, p, to=80.0, stability=True)).unstable == 6


def test_a_path_yields_a_hopf_point():
    problem, p = oscillator(30.0)
    points = list(follow_path(problem, p, to=20.0, stability=True))
    (hopf,) = [point for point in points if point.kind]
    assert (hopf.kind, hopf.unstable, hopf.is_fold) == ("hopf", 0, False)
    assert (hopf.parameter, hopf.frequency) == pytest.approx((np.pi**2, 30))
    assert [point.unstable for point in points] == [
        2 * (q.parameter > hopf.parameter) for q in points
    ]


def test_a_perfect_column_buckles():
    problem, load = as_script(textbook.column().problem, 0.0, AdaptiveNonlinearProblem)
    points = list(follow_path(problem, load, to=1.2, switch=True))
    assert [(p.kind, round(p.parameter, 6)) for p in points if p.kind] == [("branch", 1.002823)]
    assert {point.unstable for point in points} == {0}
    # The elastica's tip lies 0.65 of its length aside at this load, and its corner 0.015 more.
    assert (points[-1].parameter, largest(problem.u) / 20) == pytest.approx((1.2, 0.665), rel=0.01)


def test_without_switch_the_path_goes_on_and_says_that_it_is_unstable():
    problem, growth = membrane()
    points = list(follow_path(problem, growth, to=60.0, stability=True))
    special = [point for point in points if point.kind]
    assert [(point.kind, point.multiplicity) for point in special] == [("branch", 1), ("branch", 2)]
    assert [p.parameter for p in special] == pytest.approx([2 * np.pi**2, 5 * np.pi**2], rel=1e-4)
    assert points[-1].unstable == 3 and largest(problem.u) == 0


@pytest.mark.parametrize(
    ("reaction", "end", "kinds"),
    [
        (lambda u, p: u * u - p * u, 0.5, ["branch"]),
        (lambda u, p: -u * u - p * u, 0.5, ["branch"]),
        (lambda u, p: u**5 - u**3 - p * u, ((1 + 3**0.5) / 2) ** 0.5, ["branch", "fold"]),
    ],
)
def test_switch_takes_the_stable_side_or_else_the_only_one(reaction, end, kinds):
    V = fem.functionspace(mesh.create_unit_interval(COMM, 6), ("P", 1))
    u, v, p = fem.Function(V), ufl.TestFunction(V), fem.Constant(V.mesh, -1.0)
    problem = solver((u.dx(0) * v.dx(0) + reaction(u, p) * v) * dx, u)
    points = list(follow_path(problem, p, to=0.5, stops=[1e-4], switch=True))
    assert [point.kind for point in points if point.kind] == kinds
    assert 1e-4 in [point.parameter for point in points]
    assert (largest(u), points[-1].unstable) == pytest.approx((end, 0))


@pytest.mark.large
def test_the_wake_sheds():
    problem, reynolds = as_script(large_problems.wake().problem, 47.0, AdaptiveNonlinearProblem)
    hopf = next(p for p in follow_path(problem, reynolds, to=60.0, stability=True) if p.kind)
    assert (hopf.parameter, hopf.frequency) == pytest.approx((48.3141, 0.77653), rel=1e-5)
    assert spectrum(problem, count=2).rates == pytest.approx([0.77653j, -0.77653j], abs=1e-5)


def pair_on_a_line(cells=20):
    V = fem.functionspace(mesh.create_unit_interval(COMM, cells), ("P", 2, (2,)))
    return fem.Function(V), ufl.TestFunction(V), ufl.TrialFunction(V), walls(V)


@pytest.mark.parametrize("sign", [1.0, -1.0])
@pytest.mark.parametrize("load", [-1.0, 1.0, 15.0])
def test_a_pressed_beam_in_mixed_form(load, sign):
    u, v, w, bcs = pair_on_a_line()
    P, factor = (fem.Constant(u.function_space.mesh, value) for value in (load, sign))
    energy = u[0].dx(0) * u[1].dx(0) - u[1] ** 2 / 2 - P * u[0].dx(0) ** 2 / 2
    found = spectrum(solver(ufl.derivative(factor * energy * dx, u), u, bcs), mass=w[0] * v[0] * dx)
    assert found.rates[0] == pytest.approx(load * np.pi**2 - np.pi**4, rel=1e-4)
    assert found.unstable == (load > np.pi**2)


@pytest.mark.large
@pytest.mark.parametrize(("degree", "cells"), [(1, 12), (2, 4)])
@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_a_plate_whose_shear_is_integrated_coarsely(degree, cells, sign):
    square = mesh.create_unit_square(COMM, cells, cells, mesh.CellType.quadrilateral)
    V = fem.functionspace(square, ("P", degree, (3,)))
    u, load = fem.Function(V), fem.Constant(square, 0.0)
    slope, turn = grad(u[0]), ufl.as_vector([u[1], u[2]])
    bending = inner(ufl.sym(grad(turn)), ufl.sym(grad(turn))) - load * dot(slope, slope)
    energy = bending * dx + 1e5 * dot(slope - turn, slope - turn) * dx(degree=2 * degree - 1)
    problem = solver(ufl.derivative(fem.Constant(square, sign) * energy, u), u, walls(V))
    assert spectrum(problem).unstable == 0
    points = follow_path(problem, load, to=60.0, stability=True)
    # A thin clamped plate buckles at 5.304π².
    assert next(p.parameter for p in points if p.kind) == pytest.approx(5.304 * np.pi**2, rel=0.04)


@pytest.mark.parametrize("rule", ["vertex", "default"])
def test_a_reaction_under_a_rule_of_first_degree_keeps_its_sign(rule):
    V = fem.functionspace(mesh.create_unit_square(COMM, 8, 8), ("P", 1))
    u, v = fem.Function(V), ufl.TestFunction(V)
    u.x.array[:], rough = 1.0, dx(metadata={"quadrature_rule": rule, "quadrature_degree": 1})
    found = spectrum(solver(1e-4 * dot(grad(u), grad(v)) * dx + (u**3 - u) * v * rough, u))
    assert found.unstable == 0


def test_a_displacement_is_no_multiplier():
    u, v, _, bcs = pair_on_a_line()
    F = (-u[1] * v[0] + (u[0] + u[1] / 100).dx(0) * v[1].dx(0) + u[1] * v[1]) * dx
    found = spectrum(solver(F, u, bcs), count=2)
    exact = np.roots([1, 1 + np.pi**2 / 100, np.pi**2])
    assert found.rates == pytest.approx(sorted(exact, key=lambda rate: -rate.imag), rel=1e-5)


def test_a_species_that_does_not_diffuse_has_its_mass():
    u, v, _, _ = pair_on_a_line(cells=5)
    F = ((2 * u[1] - u[0]) * v[0] + u[1].dx(0) * v[1].dx(0) + (3 * u[1] - 2 * u[0]) * v[1]) * dx
    with pytest.warns(RuntimeWarning, match="as fine as the mesh"):
        found = spectrum(solver(F, u), count=2)
    # For the wave number k, the determinant is 1 − k². Only the constant mode does not grow.
    assert found.unstable == 10


def test_an_undamped_column_is_neutral_until_it_flutters():
    """Beck's column, in its deflection, velocity and moment."""
    V = fem.functionspace(mesh.create_unit_interval(COMM, 20), ("P", 2, (3,)))
    u, v, t = fem.Function(V), ufl.TestFunction(V), ufl.TrialFunction(V)
    (w, rate, moment), load = u, fem.Constant(V.mesh, 1.0)
    foot, head = (
        mesh.locate_entities_boundary(V.mesh, 0, lambda x, a=a: x[0] == a) for a in (0, 1)
    )
    bcs = [
        fem.dirichletbc(0.0, fem.locate_dofs_topological(V.sub(i), 0, end), V.sub(i))
        for i, end in enumerate((foot, foot, head))
    ]
    bending = (load * moment * v[1] - moment.dx(0) * v[1].dx(0)) * dx
    F = bending + (moment * v[2] + w.dx(0) * v[2].dx(0) - rate * v[0]) * dx
    problem, mass = solver(F, u, bcs), (t[0] * v[0] + t[1] * v[1]) * dx
    assert spectrum(problem, mass=mass).unstable == 0
    load.value = 21.0
    assert spectrum(problem, mass=mass).unstable == 2


def test_a_free_body_has_three_zero_modes():
    V = fem.functionspace(mesh.create_unit_square(COMM, 4, 4), ("P", 1, (2,)))
    u, v = fem.Function(V), ufl.TestFunction(V)
    assert spectrum(solver(inner(ufl.sym(grad(u)), grad(v)) * dx, u)).zero_modes == 3


@pytest.mark.parametrize("stability", [False, True])
def test_a_branch_point_is_exact_without_any_options(stability):
    V = fem.functionspace(mesh.create_unit_square(COMM, 12, 12), ("P", 2))
    u, v, p = fem.Function(V), ufl.TestFunction(V), fem.Constant(V.mesh, -1.0)
    problem = solver((dot(grad(u), grad(v)) + (u**3 - p * u) * v) * dx, u, options={})
    (point,) = [q for q in follow_path(problem, p, to=2.0, stability=stability) if q.kind]
    assert abs(point.parameter) <= point.error < 1e-8


def test_a_jacobian_that_is_not_the_derivative_is_noticed():
    V = fem.functionspace(mesh.create_unit_interval(COMM, 8), ("P", 1))
    u, v, w = fem.Function(V), ufl.TestFunction(V), ufl.TrialFunction(V)
    u.x.array[:] = 1
    picard = (w.dx(0) * v.dx(0) + u**2 * w * v) * dx
    problem = solver((u.dx(0) * v.dx(0) + (u**3 - 1) * v) * dx, u, J=picard)
    with pytest.warns(RuntimeWarning, match="not the derivative"):
        assert "unsure" in str(spectrum(problem))
    assert largest(u) == 1


@pytest.mark.large
def test_rates_that_rounding_decides_are_unsure():
    V = fem.functionspace(mesh.create_unit_interval(COMM, 400), ("P", 1))
    u, v = fem.Function(V), ufl.TestFunction(V)
    problem = solver((u.dx(0) * v.dx(0) + 300 * u.dx(0) * v) * dx, u, walls(V))
    with pytest.warns(RuntimeWarning, match="sensitive|not found"):
        spectrum(problem)


def test_solutions_and_points_bring_their_parameters():
    bratu = problems.bratu(cells=50)
    diagram = follow_branches(bratu, "lam", (1, 4), comm=MPI.COMM_SELF, samples=1)
    lower, upper = (spectrum(bratu, solution, count=2) for solution in diagram.at(2.0))
    assert (lower.unstable, upper.unstable) == (0, 1)
    assert upper.mode(0).x.array.max() == 1
    assert spectrum(bratu, diagram.points[0]).rates[0] == pytest.approx(0, abs=1e-4)
    with pytest.raises(ValueError, match="no solution of this problem"):
        spectrum(bratu.at(lam=3), diagram.at(2.0)[1].values)


def test_the_rates_and_modes_of_a_system():
    matrix, mass = np.random.default_rng(0).normal(size=(2, 5, 5))
    system = problems.System(size=5, f=lambda x: matrix @ (x - 1), mass=mass)
    found = spectrum(system, find_solutions(system, comm=MPI.COMM_SELF).solutions[0])
    exact = -scipy.linalg.eigvals(matrix, mass)
    assert len(found.rates) == 5 and found.unstable == (exact.real > 0).sum()
    assert found.rates.real == pytest.approx(np.sort(exact.real)[::-1])
    for index, rate in enumerate(found.rates):
        assert abs((matrix + rate * mass) @ found.mode(index)).max() < 1e-9
        assert abs(found.mode(index)).max() == pytest.approx(1)


def test_bad_input_is_named():
    problem, growth = membrane()
    v, other = ufl.TestFunction(problem.u.function_space), oscillator(1.0)[0].u.function_space
    for mass in (problem.u * v * dx, dot(ufl.TrialFunction(other), ufl.TestFunction(other)) * dx):
        with pytest.raises(ValueError, match="bilinear form"):
            spectrum(problem, mass=mass)
    with pytest.raises(TypeError, match="bilinear form"):
        follow_path(problem, growth, 1.0, mass=1.0)
    with pytest.raises(TypeError, match="by name"):
        spectrum(problem, 4)
    with pytest.raises(TypeError, match="Give the solution"):
        spectrum(problems.bratu())
    with pytest.raises(IndexError, match="larger count"):
        spectrum(problem, count=1).mode(1)


@pytest.mark.large
@pytest.mark.alone
@pytest.mark.skipif(COMM.size > 1, reason="It starts the others.")
def test_on_two_ranks():
    chosen = "not (system or bring or random_problems) or species-3 or flow-3"
    done = run(2, "-m", "pytest", "-xq", "-p", "no:cacheprovider", "-k", chosen, __file__)
    assert done.stdout.count(" passed, ") == 2
