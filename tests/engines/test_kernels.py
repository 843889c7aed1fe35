"""The element kernels of the lanes: their quadrature sums, and their cache."""

import basix
import numpy as np
import pytest
from dolfinx import mesh
from ufl import dx, exp, grad, inner

from adaptive_newton_fem import FixedStep, guesses, problems, sweep, trajectories
from adaptive_newton_fem.engines.batched import compiler, translation
from adaptive_newton_fem.engines.batched.orbits import weighted_sums


def mass_numbers(cell, degree):
    cell = basix.CellType[cell]
    points, weights = basix.make_quadrature(cell, degree)
    basis = basix.create_element(basix.ElementFamily.P, cell, 1).tabulate(0, points)[0, :, :, 0]
    return np.einsum("q,qi,qj->qij", weights, basis, basis), weights


def evaluated(numbers, scales, values):
    sums = weighted_sums(numbers, scales, [f"w[{q}]" for q in range(len(values))])
    result = np.zeros(numbers.shape[1:])
    for entry, code in sums.items():
        result[entry] = eval(code, {"w": values})
    return result


@pytest.mark.parametrize("cell", ["interval", "triangle", "quadrilateral", "tetrahedron"])
def test_sums_over_orbits_are_the_plain_sums(cell):
    random = np.random.default_rng(0)
    for degree in range(1, 7):
        numbers, weights = mass_numbers(cell, degree)
        values = random.normal(size=len(weights))
        expected = np.einsum("qij,q->ij", numbers, values)
        np.testing.assert_allclose(evaluated(numbers, weights, values), expected, atol=1e-14)


def test_a_triangle_needs_half_the_products():
    sums = weighted_sums(*mass_numbers("triangle", 4), list("abcdef"))
    products = {part for code in sums.values() for part in code.split(" + ") if "*" in part}
    assert len(products) <= 36 / 2


def test_a_huge_value_stays_out_of_entries_that_do_not_depend_on_it():
    midpoints = (1 - np.eye(3)) / 2
    assert evaluated(midpoints, np.ones(3), [1e30, 1.0, 3.0])[0] == 2


def bratu(**quadrature):
    return problems.Problem(
        mesh=lambda comm: mesh.create_unit_square(comm, 3, 4),
        residual=lambda u, v: inner(grad(u), grad(v)) * dx - exp(u) * v * dx(metadata=quadrature),
        bcs=0.0,
    )


@pytest.mark.parametrize(
    ("degree", "scheme"), [(1, "vertex"), (1, "default"), (2, "default"), (4, "default")]
)
def test_each_rule_gives_the_step_of_dolfinx(degree, scheme):
    problem = bratu(quadrature_degree=degree, quadrature_rule=scheme)
    options = {"step": FixedStep(1.0), "max_iterations": 1}
    (ours,), (theirs,) = (
        trajectories(problem, guesses.Hills.at([(12, 25, 2)]), engine=engine, **options)
        for engine in ("batched", "petsc")
    )
    np.testing.assert_allclose(ours.values, theirs.values, atol=1e-12)


@pytest.mark.parametrize("damage", [b"", b'{"cell": [["vec', b"[]", b'{"cell": [[1]]}', b"\xff"])
def test_kernels_are_translated_once_and_again_if_damaged(monkeypatch, tmp_path, damage):
    def in_own_folder(*key):
        return tmp_path / compiler.cache_path(*key).name

    def integral():
        return sweep(bratu(), guesses.Hills.at([(20, 20, 0)]), engine="batched").integral[0]

    monkeypatch.setattr(translation, "cache_path", in_own_folder)
    first = integral()
    files = list(tmp_path.iterdir())
    assert len(files) == 2
    for file in files:
        file.write_bytes(damage)
    assert integral() == first
    monkeypatch.delattr(translation, "_translated")
    assert integral() == first
