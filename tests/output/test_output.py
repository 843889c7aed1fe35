"""What is written for people, read back."""

import csv
import json
import shutil
import subprocess
from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
import pyvista
from hard_problems import electrode
from matplotlib.colors import to_rgb
from solver_cases import DIRECT, flow_in_a_cavity

from adaptive_newton_fem import (
    AdaptiveNonlinearProblem,
    FixedStep,
    NewtonFlow,
    Prediction,
    guesses,
    plot_basins,
    plot_solutions,
    problems,
    record_iterates,
    solution_colours,
    sweep,
    trajectories,
    write_csv,
    write_iterates,
    write_report,
)

HILLS = guesses.Hills(
    k=np.linspace(5, 35, 5), j=np.linspace(8, 23, 6), heights=np.linspace(-7, 7, 7)
)


pytestmark = pytest.mark.xdist_group("output")  # one worker, so that the report is written once


@pytest.fixture(scope="module")
def sweeps():
    rules = {"classical": FixedStep(1.0), "adaptive": Prediction(0.1), "flow": NewtonFlow()}
    problem = problems.cubic_square(8)
    return {
        name: sweep(problem, HILLS, step=rule, engine="batched") for name, rule in rules.items()
    }


@pytest.fixture(scope="module")
def folder(sweeps, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    write_report(sweeps, folder, solution_files=4)
    (path,) = trajectories(problems.cubic_square(8), guesses.Hills.at([(20, 20, 6)]))
    write_iterates(path, folder / "series/iterates.pvd")
    return folder


def test_the_cube_holds_each_record_at_its_guess(sweeps, folder):
    result, cube = sweeps["adaptive"], pyvista.read(folder / "adaptive.vti")
    places = [cube.find_closest_point(row) for row in result.parameters[:]]
    np.testing.assert_allclose(cube.points[places], result.parameters[:], atol=1e-12)
    for name in ("iterations", "status", "integral", "mean_step"):
        np.testing.assert_array_equal(cube[name][places], getattr(result, name))
    known = result.solution < 3
    np.testing.assert_array_equal(cube["solution"][places][known], result.solution[known])
    assert cube["left_basin"].sum() < pyvista.read(folder / "classical.vti")["left_basin"].sum()


def test_solution_files_hold_the_fields(sweeps, folder):
    grid = pyvista.read(folder / "solutions/001_u_plus.vtu")
    assert grid.integrate_data()["u"][0] == pytest.approx(sweeps["flow"].solutions["u₊"].integral)
    assert len(list(folder.glob("solutions/*.vtu"))) == 4


@pytest.mark.skipif(not shutil.which("pvpython"), reason="ParaView is not installed")
def test_paraview_opens_every_file(folder):
    script = """
import json, sys
from paraview.simple import OpenDataFile
found = {}
for path in sys.argv[1:]:
    reader = OpenDataFile(path)
    reader.UpdatePipeline()
    found[path] = {name: reader.PointData[name].GetRange() for name in reader.PointData.keys()}
print(json.dumps(found))
"""
    (folder / "open.py").write_text(script)
    files = [*folder.glob("*.vt?"), *folder.glob("solutions/*"), folder / "series/iterates.pvd"]
    command = [shutil.which("pvpython"), folder / "open.py", *files]
    output = subprocess.check_output(command, env={"PATH": "/usr/bin:/bin"}, text=True)
    found = json.loads(output.splitlines()[-1])
    assert len(found) == 9
    for path, ranges in found.items():
        grid = pyvista.read(path)
        grid = grid[0] if path.endswith(".pvd") else grid
        assert {"u", "solution"} & set(ranges)
        for name, values in grid.point_data.items():
            assert name.startswith("vtk") or ranges[name] == pytest.approx(
                [np.nanmin(values), np.nanmax(values)]
            )


def test_the_csv_has_every_record(sweeps, folder):
    with open(folder / "classical.csv", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    result = sweeps["classical"]
    assert [float(row["height"]) for row in rows] == result.parameters["height"].tolist()
    np.testing.assert_array_equal(
        [float(row["integral"] or "nan") for row in rows], result.integral
    )
    assert [row["status"] == "converged" for row in rows] == result.converged.tolist()


def test_nothing_is_overwritten_silently(sweeps, folder):
    with pytest.raises(FileExistsError):
        write_report(sweeps, folder)
    with pytest.raises(FileExistsError):
        write_csv(sweeps["flow"], folder / "flow.csv")


def test_a_map_shows_each_guess_in_its_solutions_colour():
    points = guesses.Points(x=np.linspace(-5, 5, 30), y=np.linspace(-2, 4, 20))
    result = sweep(problems.complex_cubic(), points, step=FixedStep(1.0))
    (panel,) = plot_basins(result).axes
    colours = np.array([to_rgb(colour) for colour in solution_colours(result).values()])
    drawn = panel.collections[0].get_array().transpose(1, 0, 2).reshape(-1, 3)
    np.testing.assert_allclose(drawn, colours[result.solution])
    assert (panel.get_xlabel(), panel.get_ylabel()) == ("x", "y")
    assert [*panel.get_xlim(), *panel.get_ylim()] == pytest.approx([-5, 5, -2, 4], abs=0.2)


def test_a_legend_names_the_outcomes_that_can_be_seen():
    system = problems.System(
        size=3, f=lambda x: [np.exp(x[0]) - 2, x[1] ** 2 + x[2], x[2] ** 2 - 1]
    )
    # None of the planes that are drawn has a guess with z < 0 and y < 0.
    axes = {"x": [-8, 0, 1, 2, 50], "y": [-2, -1, 1, 2, 3], "z": [-2, -1, 1, 2, 3]}
    result = sweep(system, guesses.Points(**axes), step=FixedStep(1.0), max_iterations=20)
    figure = plot_basins(result)
    (legend,) = figure.legends
    drawn = np.concatenate([p.collections[0].get_array().reshape(-1, 3) for p in figure.axes])
    keyed = {patch.get_facecolor()[:3]: patch.get_label() for patch in legend.get_patches()}
    assert set(keyed) == set(map(tuple, drawn))
    assert len(result.solutions) == 2
    assert list(keyed.values())[1:3] == ["iteration cap reached", "overflow or NaN"]


def test_a_legend_leaves_out_specks():
    system = problems.System(size=2, f=lambda x: [x[0] ** 2 - 1, x[1] ** 2 - 1])
    values = [-1e-3, *np.linspace(0.5, 2, 60)]
    result = sweep(system, guesses.Points(x=values, y=values), step=FixedStep(1.0))
    assert [solution.count for solution in result.solutions] == [3600, 60, 60, 1]
    assert len(plot_basins(result).legends[0].get_patches()) == 3


def test_the_summary_gives_roots_and_says_what_to_try(tmp_path):
    points = guesses.Points.at([(2.01, 0), (50, 50), (60, 60)])
    classical = sweep(problems.complex_cubic(), points, step=FixedStep(1.0), max_iterations=5)
    assert "under classical Newton" in str(classical)
    assert "max_iterations" not in str(classical)
    result = sweep(problems.complex_cubic(), points, step=Prediction(0.1), max_iterations=5)
    text = write_report(result, tmp_path).text
    assert "(2, 0)  33.33 %" in text
    assert "mainly by iteration limit. Raise max_iterations" in text


def test_the_gallery_tells_mirror_images_apart():
    hats = guesses.Eigenmodes([0], [-7, 7])
    result = sweep(problems.cubic_interval(10), hats, step=Prediction(0.1))
    figure = plot_solutions(result)
    for panel, solution in zip(figure.axes, result.solutions, strict=True):
        curve = panel.lines[0].get_data()
        assert np.interp(result.points[:, 0], *curve) == pytest.approx(solution.values)
    one, other = (text.get_text() for text in figure.texts if "energy" in text.get_text())
    assert one != other
    assert one.replace("−", "") == other.replace("−", "")
    assert len(plot_solutions(result.solutions[1:]).axes) == 1


def test_a_script_can_show_a_figure(sweeps):
    from matplotlib import pyplot

    figure = plot_basins(sweeps["flow"])
    assert not pyplot.get_fignums()
    pyplot.switch_backend("template")  # a backend whose windows do not block
    figure.show()
    assert pyplot.gcf() is figure
    pyplot.close(figure)


def test_users_names_stay_text(tmp_path):
    name = '=HYPERLINK("$x_$", <&>)/../up'
    problem = replace(
        problems.cubic_interval(10),
        name=name,
        known={name: lambda u: True},
        functionals={name: problems.cubic_interval().functionals["energy"]},
    )
    family = guesses.Family(lambda x, **given: given[name] * x[0] * (1 - x[0]), **{name: [1, 2]})
    report = write_report({name: sweep(problem, family)}, tmp_path / "inside")
    assert all(path.resolve().is_relative_to(tmp_path / "inside") for path in report.files)
    for path in tmp_path.glob("inside/*.csv"):
        cells = [cell for row in csv.reader(path.read_text("utf-8").splitlines()) for cell in row]
        assert f"'{name}" in cells
        assert not any(cell.startswith("=") for cell in cells)


@pytest.mark.parametrize(
    "family",
    [
        guesses.Hats.at([(0.5, 1e4)]),
        guesses.Hats(peaks=[0.9, 0.1, 0.2], heights=[1, 0]),
        guesses.RandomFields(5, modes=4),
        guesses.Eigenmodes(*[[0, 0.1]] * 4),
    ],
)
def test_any_set_of_guesses_can_be_reported(tmp_path, family):
    report = write_report(sweep(problems.bratu(10), family), tmp_path)
    assert {"basins.png", "solutions.png", "sweep.csv"} <= {path.name for path in report.files}
    assert all(path.stat().st_size for path in report.files)


def test_where_nothing_renders_the_rest_is_written(sweeps, tmp_path, monkeypatch):
    monkeypatch.setenv("VTK_DEFAULT_OPENGL_WINDOW", "vtkXOpenGLRenderWindow")
    monkeypatch.setenv("__EGL_VENDOR_LIBRARY_FILENAMES", str(tmp_path / "none.json"))
    monkeypatch.setenv("GALLIUM_DRIVER", "none")
    monkeypatch.delenv("DISPLAY", raising=False)
    report = write_report(sweeps["adaptive"], tmp_path)
    assert sum("cannot render" in notice for notice in report.notices) == 1
    assert {"basins.png", "sweep.vti", "guess.vtu"} <= {path.name for path in tmp_path.iterdir()}


@pytest.mark.parametrize(
    ("setup", "field"), [(lambda: electrode(MPI.COMM_SELF), "u"), (flow_in_a_cavity, "p")]
)
def test_the_iterates_of_a_solve_as_a_series(tmp_path, setup, field):
    F, u, bcs = setup()
    problem = AdaptiveNonlinearProblem(
        F, u, bcs=bcs, petsc_options_prefix="s_", petsc_options=DIRECT
    )
    with record_iterates(problem, tmp_path / "iterates.pvd"):
        problem.solve()
    reader = pyvista.get_reader(tmp_path / "iterates.pvd")
    assert reader.time_values == list(range(problem.result.iterations + 1))
    assert not reader.read()[0][field].any()
    reader.set_active_time_point(problem.result.iterations)
    last = u[-1] if isinstance(u, list) else u
    assert reader.read()[0][field].max() == pytest.approx(last.x.array.max())
