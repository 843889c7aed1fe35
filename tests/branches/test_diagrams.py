"""Diagrams of boundary value problems, their folders and their files."""

import csv
from xml.etree import ElementTree

import numpy as np
import pytest
import pyvista
import ufl
from dolfinx import fem, mesh
from launch import run_code
from ufl import dx

from adaptive_newton_fem import follow_branches, load_branches, plot_branches
from adaptive_newton_fem.branches import exploring
from adaptive_newton_fem.output.branch_files import write_branch_files
from adaptive_newton_fem.problems import Problem

pytestmark = pytest.mark.xdist_group("diagrams")  # one worker, so that the forms compile once
QUICK = {"samples": 1, "effort": 0.02}


def reaction(cells=20, **values):
    """−u″ = a·exp(u) + b·sin(u) with u = wall at both ends, and u in units of `unit`."""

    def residual(u, v, a, b, unit):
        return (u.dx(0) / unit * v.dx(0) - (a * ufl.exp(u / unit) + b * ufl.sin(u / unit)) * v) * dx

    def bcs(V, wall):
        ends = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0] * (1 - x[0]), 0))
        return [fem.dirichletbc(wall, ends, V)]

    return Problem(
        name="=reaction <$1$>",
        mesh=lambda comm: mesh.create_unit_interval(comm, cells),
        residual=residual,
        bcs=bcs,
        parameters={"a": 0.0, "b": 0.0, "unit": 1.0, "wall": 0.0} | values,
        functionals={"=square": lambda u: u**2 * dx},
    )


def elastica(**options):
    return follow_branches(reaction(), "b", (1, 50), **QUICK | options)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("elastica")
    return elastica(out=folder), folder


def assert_same(one, other):
    assert str(one) == str(other)
    for a, b in zip(one.branches, other.branches, strict=True):
        np.testing.assert_allclose(a.parameter, b.parameter, rtol=1e-9)
        np.testing.assert_allclose(a.values(-1), b.values(-1), atol=1e-9)


def test_bratus_fold_converges_at_the_elements_rate():
    errors = []
    for cells in (10, 20):
        diagram = follow_branches(reaction(cells), "a", (0.5, 4), **QUICK)
        ((branch,), (fold,)) = diagram.branches, diagram.points
        assert fold.kind == "fold"
        assert (branch.unstable == (branch.largest > fold.largest)).all()
        errors.append(fold.parameter - 3.513830719)
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.03)


def test_the_elasticas_branch_points_are_the_meshs_eigenvalues(stored):
    diagram, _ = stored
    cosines = np.cos(np.pi * np.array([1, 2]) / 20)
    assert [point.kind for point in diagram.points] == ["branch"] * 2
    found = [point.parameter for point in diagram.points]
    assert found == pytest.approx(6 * 20**2 * (1 - cosines) / (2 + cosines), rel=1e-8)
    assert [s.morse_index for s in diagram.at(45)] == [0, 0, 1, 1, 2]
    assert len(diagram.branches) == 3


def test_plain_dolfinx_confirms_each_point(stored):
    branch = max(stored[0].branches, key=lambda branch: branch.largest.max())
    u = branch.function(0)
    V = u.function_space
    v, (a, b, unit) = ufl.TestFunction(V), (fem.Constant(V.mesh, c) for c in (0.0, 0.0, 1.0))
    residual, square = fem.form([reaction().residual(u, v, a, b, unit), u**2 * dx])
    inside = abs(V.tabulate_dof_coordinates()[:, 0] - 0.5) < 0.49
    for index in range(len(branch)):
        u.x.array[:], b.value = branch.function(index).x.array, branch.parameter[index]
        assert abs(fem.assemble_vector(residual).array[inside]).max() < 1e-8
        assert fem.assemble_scalar(square) == pytest.approx(branch.functionals["=square"][index])


def test_a_parameter_in_the_dirichlet_data():
    """With walls at g, Bratu's problem has a·exp(g) in place of a."""
    (by_wall,) = follow_branches(reaction(a=1.0), "wall", (-0.5, 2), **QUICK).points
    (by_rate,) = follow_branches(reaction(), "a", (0.5, 4), **QUICK).points
    assert by_wall.parameter == pytest.approx(np.log(by_rate.parameter), rel=1e-8)
    np.testing.assert_allclose(by_wall.values - by_wall.parameter, by_rate.values, atol=1e-5)


def test_the_unknowns_unit_changes_nothing(stored):
    plain, scaled = stored[0], follow_branches(reaction(unit=1e-6), "b", (1, 50), **QUICK)
    assert [p.parameter for p in scaled.points] == pytest.approx(
        [p.parameter for p in plain.points]
    )
    assert sorted(map(len, scaled.branches)) == pytest.approx(
        sorted(map(len, plain.branches)), abs=3
    )


def test_a_stored_diagram_opens(stored):
    diagram, folder = stored
    assert_same(load_branches(folder), diagram)
    assert len(load_branches(folder, reaction()).at(20)) == 3
    with pytest.raises(ValueError, match="needs the problem"):
        load_branches(folder).at(20)
    with pytest.raises(ValueError, match="differs in"):
        load_branches(folder, reaction(a=0.1))
    with pytest.raises(ValueError, match=r"differs in: .*interval"):
        follow_branches(reaction(), "b", (1, 50.5), out=folder, **QUICK)


def test_an_interrupted_run_resumes_and_mends_damage(stored, tmp_path, monkeypatch):
    traced, trace = [], exploring.trace

    def interrupted(*arguments):
        traced.append(arguments)
        if len(traced) == 3:
            raise KeyboardInterrupt
        return trace(*arguments)

    monkeypatch.setattr(exploring, "trace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        elastica(out=tmp_path)
    with pytest.raises(ValueError, match="unfinished"):
        load_branches(tmp_path)
    assert_same(elastica(out=tmp_path), stored[0])
    assert len(traced) == 4

    min((tmp_path / "paths").iterdir()).write_bytes(b"damaged")
    with pytest.raises(ValueError, match="damaged"):
        load_branches(tmp_path)
    assert_same(elastica(out=tmp_path), stored[0])
    assert len(traced) == 5


def test_two_ranks_give_the_same_diagram_and_the_same_errors(stored, tmp_path):
    code = f"""
        import runpy
        tests = runpy.run_path({__file__!r})
        print(repr(tests["elastica"](out={str(tmp_path)!r})))
        try:
            tests["follow_branches"](tests["reaction"](), "a", (5, 6), **tests["QUICK"])
        except ValueError as error:
            print(error)
    """
    printed = run_code(2, code).stdout
    assert printed.count(repr(stored[0])) == printed.count("no solution to start from") == 2
    assert_same(load_branches(tmp_path), stored[0])


def test_the_figure_shows_stability_and_special_points(stored):
    diagram, _ = stored
    (axes,) = plot_branches(diagram, "integral").axes
    *curves, marks = axes.lines
    assert marks.get_xdata() == pytest.approx([point.parameter for point in diagram.points])
    for curve in curves:
        s, integral = curve.get_xydata()[len(curve.get_xdata()) // 2]
        is_stable = s < diagram.points[0].parameter or abs(integral) > 0.1
        assert (curve.get_linestyle() == "-") == is_stable
    with pytest.raises(ValueError, match="Use one of integral, largest, =square"):
        plot_branches(diagram, "energy")


def test_the_files(stored, tmp_path):
    diagram, _ = stored
    assert all(path.stat().st_size for path in write_branch_files(diagram, tmp_path))
    rows = list(csv.DictReader((tmp_path / "branches.csv").read_text().splitlines()))
    branch = diagram.branches[-1]
    assert [float(row["b"]) for row in rows[-len(branch) :]] == branch.parameter.tolist()
    assert float(rows[-1]["'=square"]) == branch.functionals["=square"][-1]
    points = list(csv.DictReader((tmp_path / "points.csv").read_text().splitlines()))
    assert [float(row["b"]) for row in points] == [point.parameter for point in diagram.points]

    series = ElementTree.parse(tmp_path / "branch_2.pvd").findall(".//DataSet")
    assert [entry.get("timestep") for entry in series] == list(map(str, range(len(branch))))
    grid = pyvista.read(tmp_path / series[3].get("file"))
    assert abs(grid["u"]).max() == pytest.approx(branch.largest[3])
    assert grid.field_data["b"] == branch.parameter[3]
