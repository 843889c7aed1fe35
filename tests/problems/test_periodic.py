"""`periodic=`, and the families that a continuous symmetry makes."""

import numpy as np
import pytest
import stated_cases as stated
import ufl
from dolfinx import mesh
from scipy.special import ellipk
from ufl import dx, grad, inner

from adaptive_newton_fem import find_solutions, follow_branches, guesses, spectrum, sweep
from adaptive_newton_fem.problems import Problem

CELL = mesh.CellType


def box(cell, cells):
    if cell == CELL.interval:
        return stated.line(cells)
    if mesh.cell_dim(cell) == 2:
        return lambda comm: mesh.create_unit_square(comm, cells, cells, cell)
    return lambda comm: mesh.create_unit_cube(comm, cells, cells, cells, cell)


@pytest.mark.large
@pytest.mark.parametrize(
    ("cell", "degree", "engine"),
    [
        (CELL.interval, 3, "batched"),
        (CELL.triangle, 3, "batched"),
        (CELL.quadrilateral, 3, "petsc"),
        (CELL.tetrahedron, 3, "petsc"),
        (CELL.hexahedron, 2, "petsc"),
    ],
)
def test_an_oblique_wave_converges(cell, degree, engine):
    """Natural conditions do not fit it. A cubic has values whose order along an edge matters."""
    dim = mesh.cell_dim(cell)

    def residual(u, v):
        wave = ufl.sin(2 * np.pi * sum(ufl.SpatialCoordinate(u.function_space.mesh)) + 1)
        load = (1 + 4 * np.pi**2 * dim) * wave
        return (inner(grad(u), grad(v)) + (u - load) * v) * dx(degree=2 * degree + 1)

    errors = []
    for cells in (3, 6):
        problem = Problem(
            mesh=box(cell, cells), degree=degree, periodic=range(dim), residual=residual
        )
        (solution,) = sweep(problem, guesses.Eigenmodes([0.0]), engine=engine).solutions
        assert solution.values.size == (degree * cells) ** dim
        exact = np.sin(2 * np.pi * solution.layout.points.sum(axis=1) + 1)
        errors.append(np.sqrt(np.mean((solution.values - exact) ** 2)))
    assert errors[1] < errors[0] / 2**degree


def test_a_file_keeps_the_names_of_its_other_sides():
    def problem(bcs):
        square = stated.MESHES / "unit_square.msh"
        return Problem(
            mesh=square, periodic=[0], bcs=bcs, energy=lambda u: inner(grad(u), grad(u)) * dx
        )

    wave = {"bottom": 0.0, "top": lambda x: np.sin(2 * np.pi * x[0])}
    (solution,) = sweep(problem(wave), guesses.Eigenmodes([0.0])).solutions
    u = solution.function()
    x, y, _ = 2 * np.pi * u.function_space.tabulate_dof_coordinates().T
    assert u.x.array == pytest.approx(np.sin(x) * np.sinh(y) / np.sinh(2 * np.pi), abs=0.005)
    with pytest.raises(ValueError, match="'left' lies on a periodic side"):
        sweep(problem({"left": 0.0}), guesses.Eigenmodes([0.0]))


def states(solutions):
    return [(solution.unstable, solution.zero_modes) for solution in solutions]


def test_allen_and_cahn_on_a_ring():
    problem = stated.ring(degree=2)
    diagram = follow_branches(problem, "p", (-0.5, 3))
    assert [point.parameter for point in diagram.points] == pytest.approx([0, 1], abs=1e-4)
    assert len(diagram.branches) == 3
    assert not diagram.warnings

    # The wave is an elliptic sine, whose modulus m gives both p and the amplitude.
    m = 0.5
    p = (1 + m) * (2 * ellipk(m) / np.pi) ** 2
    solutions = diagram.at(p)
    assert states(solutions) == [(0, 0), (0, 0), (1, 1), (3, 0)]
    assert solutions[2].largest == pytest.approx(np.sqrt(2 * m * p / (1 + m)), rel=2e-3)
    rates = spectrum(problem, solutions[2])
    assert (rates.unstable, rates.zero_modes) == (1, 1)
    assert states(find_solutions(problem.at(p=p), effort=0.3).solutions) == states(solutions)


@pytest.mark.parametrize("engine", ["batched", "petsc"])
def test_a_sweep_lists_a_family_once(engine):
    def waves(x, shift):
        return np.sin(x[0] - shift)

    family = guesses.Family(waves, shift=np.linspace(0, 6, 9))
    (solution,) = sweep(stated.ring(), family, engine=engine).solutions
    assert (solution.count, solution.zero_modes) == (9, 1)


@pytest.mark.large
def test_allen_and_cahn_on_a_torus():
    diagram = follow_branches(stated.torus(), "p", (-0.5, 1.8))
    onset = stated.linear_eigenvalue(1, 2 * np.pi / 12)
    assert [point.parameter for point in diagram.points] == pytest.approx([0, onset], abs=1e-7)
    assert not diagram.warnings
    # Two uniform states, stripes along each axis, squares and zero.
    assert states(diagram.at(1.2)) == [(0, 0), (0, 0), (1, 1), (1, 1), (2, 2), (5, 0)]


@pytest.mark.large
def test_a_condensate_turns_its_phase():
    diagram = follow_branches(stated.condensate(), "p", (0, 2))
    assert [point.parameter for point in diagram.points] == pytest.approx([0.5, 1.5], rel=1e-4)
    assert len(diagram.branches) == 3
    assert not diagram.warnings
    assert states(diagram.at(2)) == [(0, 1), (2, 1), (4, 0)]


def warped(comm):
    domain = mesh.create_unit_square(comm, 4, 4)
    x, y, _ = domain.geometry.x.T
    y += x * y * (1 - y) / 4
    return domain


@pytest.mark.parametrize(
    ("domain", "axes", "message"),
    [
        (warped, [0], "periodic in x, as no vertex lies opposite the one at"),
        (stated.MESHES / "l_shape.msh", [1], "its sides have .* vertices"),
        (stated.MESHES / "disc.msh", [0], "no flat sides"),
        (stated.line(2), [0], "at least three cells"),
        (stated.line(9), [1], "periodic"),
        (stated.line(9), "x", r"\[0, 1\]"),
        (stated.line(9), True, r"\[0, 1\]"),
    ],
)
def test_sides_that_do_not_match_are_refused(domain, axes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        find_solutions(stated.allen_cahn(domain, axes))
