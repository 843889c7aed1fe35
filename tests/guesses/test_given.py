"""Fields that exist already, and pairs of families, as guesses."""

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
from dolfinx import fem, mesh

from adaptive_newton_fem.guesses import Family, Fields, Points
from adaptive_newton_fem.guesses.base import Domain
from adaptive_newton_fem.guesses.family import as_guesses
from adaptive_newton_fem.problems.layout import Layout
from adaptive_newton_fem.problems.numbering import dof_positions


def made(family, domain):
    return family._maker(domain, family._basis(domain))(family.parameters[:])


def domain_of(space):
    layout = Layout.of(space, dof_positions(space))
    return Domain(len(layout.points), layout)


def taylor_hood(corner, cells):
    square = mesh.create_rectangle(MPI.COMM_SELF, [[0, 0], corner], [cells, cells])
    parts = [
        basix.ufl.element("P", "triangle", 2, shape=(2,)),
        basix.ufl.element("P", "triangle", 1),
    ]
    return fem.functionspace(square, basix.ufl.mixed_element(parts))


def polynomials(x):
    return np.stack([x[0] * x[1], 1 - x[1] ** 2, 3 * x[0] - x[1]])


@pytest.mark.parametrize(("corner", "cells"), [([1, 1], 2), ([1, 1], 5), ([1.05, 1], 3)])
def test_a_mixed_function_is_carried_exactly_to_another_mesh(corner, cells):
    coarse, other = domain_of(taylor_hood([1, 1], 2)), domain_of(taylor_hood(corner, cells))
    exact = Family(lambda x, a: polynomials(x), a=0)
    function = coarse.layout.function(made(exact, coarse)[0])
    assert np.allclose(made(as_guesses([function]), other), made(exact, other), atol=1e-12)


def test_fields_of_another_kind_or_domain_are_refused():
    space = taylor_hood([1, 1], 2)
    fields = Fields([fem.Function(space)])
    with pytest.raises(ValueError, match="far beyond"):
        made(fields, domain_of(taylor_hood([3, 1], 2)))
    with pytest.raises(ValueError, match="3 component"):
        made(fields, domain_of(fem.functionspace(space.mesh, ("P", 1))))
    with pytest.raises(ValueError, match="A System takes"):
        made(fields, Domain(3))
    with pytest.raises(TypeError, match="use a family"):
        as_guesses([(1.0, 2.0)])
    with pytest.raises(ValueError, match="no guesses"):
        as_guesses([])


def test_families_join_and_add():
    first, second = Points(x=[1, 2]), Points(x=[10, 20, 30])
    assert made(sum([first, second, first]), Domain(1)).ravel().tolist() == [1, 2, 10, 20, 30, 1, 2]
    assert made(first.around(second), Domain(1)).ravel().tolist() == [11, 12, 21, 22, 31, 32]
    assert (first + second)._options != (first + Points(x=[10, 21, 30]))._options


def test_a_family_prints_its_ranges():
    points = Points(x=[3, 1, 2], y=5)
    assert str(points).split("\n")[2].split() == ["x", "3", "1", "3"]
    assert points.to_pandas()["x"].tolist() == [3, 1, 2]
