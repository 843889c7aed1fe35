"""The command `refine`, its file, and the pictures."""

import json
import re
import signal

import manufactured as cases
import numpy as np
import pytest
from dolfinx import mesh
from launch import BIN, ROOT, run
from ufl import dx, grad

from adaptive_newton_fem import cli, plot_refinement, refine
from adaptive_newton_fem.output.refinement_plot import _polygons
from adaptive_newton_fem.problems import Problem


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    return lambda line: (cli.main(line.split()), *capsys.readouterr())


def entries(folder):
    return json.loads((folder / "refined.json").read_bytes())["entries"]


def test_a_search_at_its_stored_parameter(command, tmp_path):
    """On four cells the fold lies beyond 3.6, and the PDE's does not."""
    for value, verdict in (("3.6", "no"), ("3.4", "yes")):
        command(f"solutions bratu --cells 4 --set lam={value} --effort 0.2 --out {value}")
        status, printed, _ = command(f"refine bratu --cells 4 --out {value} --only u₁")
        assert status == 0
        assert re.search(rf"u₁ +integral .* {verdict}\n", printed)
    assert entries(tmp_path / "3.6")[0]["error"] is None
    assert "vanishes under refinement" in (tmp_path / "3.6/index.html").read_text("utf-8")

    _, printed, said = command("refine bratu --cells 4 --out 3.4")
    assert "u₂, " in said
    assert "u₁, " not in said
    assert len(entries(tmp_path / "3.4")) == 2
    assert command("report 3.4")[1] == printed

    for line, message in [
        ("refine bratu --cells 5 --out 3.4", "differs in: mesh"),
        ("refine bratu --cells 4 --out 3.4 --only s9", "any of u"),
        ("refine bratu --cells 4 --out 3.4 --measure lam", "one of 'integral'"),
        ("refine bratu --cells 4 --out 3.4 --tolerance 0", "--tolerance must"),
        ("refine bratu --cells 4 --out nowhere", "holds no search or diagram"),
    ]:
        status, _, said = command(line)
        assert status == 1
        assert message in said
    for text, message in [('{"format_version": 2}', "Upgrade"), ('{"format_v', "damaged")]:
        (tmp_path / "3.4/refined.json").write_text(text)
        assert message in command("report 3.4")[2]


@pytest.mark.large
def test_a_diagram_on_two_ranks(command, tmp_path):
    command("branches bratu --cells 8 --parameter lam --range 1 4 --out fold")
    done = run(2, BIN / "adaptive-newton", "refine", "bratu", "--cells=8", "--out=fold")
    (entry,) = entries(tmp_path / "fold")
    assert abs(entry["value"] - cases.BRATU_FOLDS[1]) <= 2 * entry["error"] < 1e-5
    assert re.search(r"0: fold at 3\.5\d+ +lam +3\.51383", done.stdout)


@pytest.mark.parametrize("cell", ["interval", "quadrilateral", "tetrahedron", "prism"])
@pytest.mark.large
def test_the_picture_has_each_mesh_and_the_last_ones_outside(cell):
    dimension = mesh.cell_dim(cell := mesh.CellType[cell])
    problem = Problem(
        mesh=cases.box([2] * dimension, cell),
        energy=lambda u: (grad(u) ** 2 / 2 + u**2 / 2 - u * cases.place(u)[0]) * dx,
        functionals={"square": lambda u: u**2 * dx},
    )
    found = refine(problem, cases.Case(problem, 0, 0).subject(), 1e-2, "square")
    figure = plot_refinement(found)
    figure._repr_png_()
    errors, last = figure.axes
    assert errors.lines[0].get_xydata().tolist() == [[m.unknowns, m.error] for m in found.meshes]
    if dimension == 1:
        assert last.lines[0].get_ydata()[::2].sum() == pytest.approx(1)
    else:
        sides = [
            np.pad(corners - corners[0], [(0, 0), (0, 3 - dimension)])
            for corners in _polygons(found.layout)
        ]
        areas = [np.linalg.norm(np.cross(one[:-1], one[1:]).sum(axis=0)) / 2 for one in sides]
        assert sum(areas) == pytest.approx(1 if dimension == 2 else 6)


@pytest.mark.large
def test_the_demo(tmp_path):
    printed = run(2, ROOT / "demos/refine_l_shape.py", "--out", tmp_path).stdout
    assert re.search(r"λ = 9\.63972\d* ±", printed)
    assert (tmp_path / "refinement.png").exists()
