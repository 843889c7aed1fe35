"""Fields as ParaView reads them."""

import json
import shutil
import subprocess

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import pyvista
from dolfinx import fem, mesh
from fields import layout_of, nodal_values, unit_mesh

from adaptive_newton_fem.output.paraview import FieldWriter

CELLS = ["interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"]
INSIDE = np.random.default_rng(0).uniform(0.05, 0.95, (20, 3))


def written(path, space, formula, parts=None):
    layout = layout_of(space)
    return FieldWriter(layout, parts).write(nodal_values(layout, formula), path)


def cubic(x):
    return (x[0] - 2 * x[1] + 3 * x[2] - 0.4) ** 3 + x[0] ** 2 * x[1]


def bending(x):
    return np.stack([-0.1 * x[0], np.sin(np.pi * x[0]) / 5])


@pytest.mark.skipif(not shutil.which("pvpython"), reason="ParaView is not installed")
def test_paraview_finds_a_cubic_exact_inside_cells_and_warps_a_beam(tmp_path):
    probes = {}
    for cell in CELLS:
        domain = unit_mesh(cell)
        path = written(tmp_path / f"{cell}.vtu", fem.functionspace(domain, ("P", 3)), cubic)
        probes[str(path)] = (INSIDE * (np.arange(3) < domain.geometry.dim)).tolist()
    beam = mesh.create_rectangle(MPI.COMM_SELF, [[0, 0], [1, 0.1]], [8, 2])
    written(tmp_path / "beam.vtu", fem.functionspace(beam, ("P", 1, (2,))), bending)
    script = """
import json, sys
from paraview import servermanager
from paraview.simple import OpenDataFile, ProbeLocation, WarpByVector

found = {}
for path, points in json.loads(sys.argv[1]).items():
    probe, found[path] = ProbeLocation(OpenDataFile(path)), []
    for point in points:
        probe.ProbeType.Center = point
        found[path].append(servermanager.Fetch(probe).GetPointData().GetArray("u").GetValue(0))
beam = OpenDataFile("beam.vtu")
beam.UpdatePipeline()
warped = servermanager.Fetch(WarpByVector(Input=beam))
found["beam"] = [warped.GetPoint(index) for index in range(warped.GetNumberOfPoints())]
print(json.dumps(found))
"""
    (tmp_path / "probe.py").write_text(script)
    command = [shutil.which("pvpython"), "probe.py", json.dumps(probes)]
    output = subprocess.check_output(command, env={"PATH": "/usr/bin:/bin"}, cwd=tmp_path)
    found = json.loads(output.splitlines()[-1])
    for path, points in probes.items():
        # ParaView keeps the probe's place in single precision.
        assert found[path] == pytest.approx(cubic(np.transpose(points)), abs=1e-5), path
    at_rest = pyvista.read(tmp_path / "beam.vtu").points.T
    warped = np.array(found["beam"]).T[:2]
    np.testing.assert_allclose(warped, at_rest[:2] + bending(at_rest), atol=1e-14)


@pytest.mark.parametrize(
    ("cell", "family", "degree"), [("prism", "P", 1), ("prism", "DG", 3), ("tetrahedron", "P", 2)]
)
def test_solids_have_their_volume_and_their_values(tmp_path, cell, family, degree):
    def formula(x):
        return (x[0] - 2 * x[1] + 3 * x[2]) ** degree

    space = fem.functionspace(unit_mesh(cell), (family, degree))
    grid = pyvista.read(written(tmp_path / "u.vtu", space, formula))
    assert grid.volume == pytest.approx(1)
    assert pyvista.PolyData(INSIDE).sample(grid)["u"] == pytest.approx(formula(INSIDE.T), abs=1e-6)


def test_a_mixed_field_has_its_components_and_its_named_parts(tmp_path):
    elements = [
        basix.ufl.element("P", "triangle", 2, shape=(2,)),
        basix.ufl.element("DG", "triangle", 1),
        basix.ufl.element("P", "triangle", 1, shape=(2, 2)),
    ]
    space = fem.functionspace(unit_mesh("triangle"), basix.ufl.mixed_element(elements))

    def formula(x):
        return [x[0] ** 2, x[0] * x[1], *(x[1] + shift for shift in range(5))]

    names = ['<v & "ω">', "u_0", "stress"]
    grid = pyvista.read(written(tmp_path / "w.vtu", space, formula, names))
    exact, zero = formula(grid.points.T), np.zeros(grid.n_points)
    expected = {f"u_{index}": column for index, column in enumerate(exact)} | {
        "_v _ _ω__": [*exact[:2], zero],
        "u_0_": exact[2],
        "stress": [*exact[3:5], zero, *exact[5:], *[zero] * 4],
    }
    assert set(grid.point_data) == set(expected)
    for name, values in expected.items():
        np.testing.assert_allclose(grid[name].T, values, atol=1e-14)
