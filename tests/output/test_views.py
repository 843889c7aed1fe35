"""What the pictures of fields show, against the formulas that they were made from."""

from itertools import combinations

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from fields import layout_of, nodal_values, unit_mesh
from matplotlib.collections import LineCollection
from matplotlib.quiver import Quiver

from adaptive_newton_fem.output.sheet import Sheet
from adaptive_newton_fem.output.text import Caption
from adaptive_newton_fem.output.views import panels_for

SOLID = {"shifts_freely": [True] * 3}


def sheet(space, formulas, parts=None, settings=None):
    layout = layout_of(space)
    fields = [nodal_values(layout, formula) for formula in formulas]
    panels = panels_for(fields, layout, settings or {}, parts)
    return Sheet("title", panels, [Caption("name")] * len(fields)), panels


def drawn(made, kind):
    return [artist for artist in made.figure.axes[0].collections if isinstance(artist, kind)]


def vectors(shape=(2,)):
    return fem.functionspace(unit_mesh("triangle", 4), ("P", 2, shape))


def embedded(cell, nodes, cells):
    geometry = ufl.Mesh(basix.ufl.element("P", cell, 1, shape=(len(nodes[0]),)))
    return mesh.create_mesh(MPI.COMM_SELF, np.array(cells), geometry, np.array(nodes, float))


MESHES = {
    "tent": lambda: embedded("triangle", [*np.eye(3), [1, 1, 1]], [[0, 1, 2], [0, 1, 3]]),
    "wire": lambda: embedded("interval", [[0, 0], [1, 0], [1, 1]], [[0, 1], [1, 2]]),
}


@pytest.mark.parametrize(
    ("domain", "element", "view"),
    [
        ("interval", ("DG", 2, (2,)), "auto"),
        ("triangle", ("DG", 0), "auto"),
        ("quadrilateral", ("P", 3), "auto"),
        ("quadrilateral", ("P", 1, (2,)), "streamlines"),
        ("triangle", ("P", 1, (3,)), "arrows"),
        ("triangle", ("P", 1, (2, 2)), "director"),
        ("prism", ("P", 1), "auto"),
        ("hexahedron", ("DG", 2), "auto"),
        ("hexahedron", ("P", 1, (3,)), "deformed"),
        ("tetrahedron", ("P", 1, (3,)), "arrows"),
        ("tetrahedron", ("P", 1, (3,)), "streamlines"),
        ("tetrahedron", ("P", 1, (3, 3)), "director"),
        ("tent", ("P", 1), "auto"),
        ("tent", ("P", 1, (3,)), "streamlines"),
        ("wire", ("P", 1), "auto"),
        ("wire", ("P", 1, (2,)), "deformed"),
    ],
)
def test_different_fields_get_different_pictures(domain, element, view):
    space = fem.functionspace(MESHES.get(domain, lambda: unit_mesh(domain))(), element)
    rows = np.arange(1, 1 + space.dofmap.bs)[:, None]

    def wave(x):
        return np.cos(rows * (2 * x[0] + x[1] - x[2]) + rows) / 4

    formulas = [wave, lambda x: -wave(x), lambda x: wave(x) / 50, lambda x: 0 * wave(x)]
    cells = sheet(space, formulas, {"w": view})[0].rendered().cells
    for one, other in combinations((np.asarray(cell, int) for cell in cells), 2):
        assert (np.abs(one - other).max(axis=2) > 20).sum() > 30


def test_constant_solutions_differ_in_colour():
    space = fem.functionspace(unit_mesh("triangle"), ("P", 1))
    made, _ = sheet(space, [lambda x, level=level: level + 1e-15 * x[0] for level in (0.26, 2.5)])
    low, high = (np.asarray(cell, int)[60:-60, 60:-60] for cell in made.rendered().cells)
    assert np.ptp(low, axis=(0, 1)).max() <= 1
    assert np.abs(low - high).max() > 100


def test_arrows_point_along_the_field():
    made, _ = sheet(vectors(), [lambda x: [-1 - x[1], x[0] ** 2]])
    (arrows,) = drawn(made, Quiver)
    exact = np.arctan2(arrows.X**2, -1 - arrows.Y)
    np.testing.assert_allclose(np.arctan2(arrows.V, arrows.U), exact, atol=0.01)


def test_the_director_has_half_the_angle():
    made, _ = sheet(vectors(), [lambda x: [np.cos(2 * x[0]), np.sin(2 * x[0])]], {"Q": "director"})
    (lines,) = drawn(made, Quiver)
    np.testing.assert_allclose(np.arctan(lines.V / lines.U), lines.X, atol=0.01)


@pytest.mark.parametrize(("size", "factor"), [(0.3, 1), (1e-6, 1e5)])
def test_a_body_is_drawn_where_it_is_displaced_to(size, factor):
    made, (panel,) = sheet(vectors(), [lambda x: [0 * x[0], size * x[0] ** 2]], settings=SOLID)
    rest, moved = (np.concatenate(lines.get_segments()) for lines in drawn(made, LineCollection))
    assert np.isclose(rest * (1 - rest), 0).any(axis=1).all()  # the boundary alone
    np.testing.assert_allclose(
        moved[:, 1] - rest[:, 1], factor * size * rest[:, 0] ** 2, atol=1e-12
    )
    assert ("100000 times" in panel.title) == (factor > 1)


def test_each_part_gets_the_view_that_suits_it():
    def views(space, formula, **more):
        return [(type(p).__name__, p.title) for p in sheet(space, [formula], **more)[1]]

    elements = [
        basix.ufl.element("P", "triangle", 2, shape=(2,)),
        basix.ufl.element("P", "triangle", 1),
    ]
    mixed = fem.functionspace(unit_mesh("triangle"), basix.ufl.mixed_element(elements))
    assert views(mixed, lambda x: x, parts=["v", "p"]) == [("Streamlines", "|v|"), ("Colour", "p")]
    assert views(mixed, lambda x: x, settings=SOLID)[0][0] == "Deformed"
    assert views(vectors(), lambda x: [-2 * x[0], 0 * x[1]], settings=SOLID) == [("Arrows", "|u|")]
    assert views(vectors(), lambda x: x[:2], parts=["X", "Y"]) == [("Colour", "X"), ("Colour", "Y")]


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        (["a", "b", "c"], "Name each part, or each component"),
        ({"a": "spirals"}, "Unknown view 'spirals'"),
        ({"a": "arrows", "b": "auto"}, "cannot be drawn as 'arrows'"),
        (["a", "a"], "a name of its own"),
        ([1], "must be a list of names"),
    ],
)
def test_parts_that_do_not_fit_are_explained(parts, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sheet(vectors(), [lambda x: x[:2]], parts)
