"""What was released keeps working."""

import json
import shutil

import interface
import numpy as np
import pytest
import stored_cases
from launch import ROOT

from adaptive_newton_fem import (
    FixedStep,
    Status,
    find_solutions,
    follow_branches,
    guesses,
    load_branches,
    load_solutions,
    load_sweep,
    problems,
    sweep,
    write_report,
)

STORED = ROOT / "tests/stored"
RELEASED = json.loads((STORED / "released_interface.json").read_text("utf-8"))


def test_names_and_arguments():
    now = interface.names()
    for name, released in RELEASED.items():
        if name.startswith("adaptive-newton"):
            continue
        assert name in now
        if any(argument[0].startswith("_") for argument in released):
            continue  # only the package makes these
        by_name = {argument[0]: argument for argument in now[name]}
        for argument in released:
            # One that was required may have gained a default.
            compared = slice(2 if argument[2] == "required" else 3)
            assert by_name.get(argument[0], [])[compared] == argument[compared], name
        positional = [argument for argument in released if "POSITIONAL" in argument[1]]
        assert now[name][: len(positional)] == positional, name
        added = [argument for argument in now[name] if argument not in released]
        assert not [a for a in added if a[2] == "required" and "VAR" not in a[1]], name


@pytest.mark.parametrize("command", ["sweep", "report"])
def test_flags(command):
    released = RELEASED[f"adaptive-newton {command}"]
    assert released
    assert set(released) <= set(interface.flags(command))


def test_the_numbers_of_the_statuses():
    names = "CONVERGED ITERATION_LIMIT NON_FINITE LINEAR_SOLVE_FAILED SINGULAR_JACOBIAN STOPPED"
    assert [Status[name] for name in names.split()] == list(range(6))


def test_an_unfinished_sweep_resumes(tmp_path, capsys):
    whole, folder = load_sweep(STORED / "format_1"), tmp_path / "sweep"
    shutil.copytree(STORED / "format_1", folder)
    for name in ("result.npz", "chunks/000001.npz", "chunks/000004.npz"):
        (folder / name).unlink()
    k, j, heights = whole.parameters.axes
    hills = guesses.Hills(k=k, j=j, heights=heights)
    resumed = sweep(problems.cubic_square(4), hills, step=FixedStep(1.0), out=folder)
    assert "4 of 6 chunks" in capsys.readouterr().err
    for column in ("status", "iterations", "integral", "solution"):
        np.testing.assert_allclose(getattr(resumed, column), getattr(whole, column), atol=1e-12)


def copied(name, tmp_path, *without):
    shutil.copytree(STORED / "acc21ed" / name, tmp_path / name)
    for file in without:
        (tmp_path / name / file).unlink()
    return tmp_path / name


def test_released_diagrams_open_whole(tmp_path):
    diagram = load_branches(STORED / "acc21ed/elastica", stored_cases.elastica())
    (point,) = diagram.points
    cosine = np.cos(np.pi / 8)
    assert abs(point.parameter - 6 * 8**2 * (1 - cosine) / (2 + cosine)) <= point.error < 0.01
    assert (point.kind, sorted(point.branches)) == ("branch", [0, 1])
    for number, branch in enumerate(diagram.branches):
        task = np.load(STORED / "acc21ed/elastica/diagram.npz")["parts"][number, 0]
        stored = np.load(STORED / f"acc21ed/elastica/tasks/{task:06d}.npz")
        assert branch.parameter.tolist() == stored["parameter"].tolist()
        assert branch.values(-1).tolist() == stored["fields"][-1].tolist()
    assert [solution.morse_index for solution in diagram.at(20)] == [0, 0, 1]
    write_report(diagram, tmp_path)
    assert (tmp_path / "points.csv").read_text().count("\n") == 2

    diagram = load_branches(STORED / "acc21ed/predator_prey", stored_cases.predator_prey())
    assert [(p.kind, round(p.parameter, 4)) for p in diagram.points] == [("branch", 1), ("hopf", 3)]
    assert len(diagram.at(2)) == 3


@pytest.mark.parametrize(
    "without", [(), ("diagram.npz", "tasks/000000.npz")], ids=["done", "killed"]
)
def test_a_released_diagram_resumes(without, tmp_path):
    folder, problem = copied("elastica", tmp_path, *without), stored_cases.elastica()
    diagram = follow_branches(problem, "p", (1, 30), folder, samples=1, effort=0.02)
    assert (len(diagram.branches), diagram.points[0].error < 1e-7) == (2, True)
    assert len(np.load(folder / "searches/inherited.npz")["z"]) >= 3
    assert str(load_branches(folder)) == str(diagram)
    with pytest.raises(ValueError, match="differs in"):
        follow_branches(problem, "p", (1, 31), folder, samples=1, effort=0.02)


def test_a_released_search_opens_and_resumes(tmp_path, capsys):
    whole, folder = (
        load_solutions(STORED / "acc21ed/search"),
        copied("search", tmp_path, "result.npz"),
    )
    resumed = find_solutions(stored_cases.elastica(), effort=0.1, out=folder)
    assert "Resuming" in capsys.readouterr().err
    assert (len(whole.solutions), resumed.tried > whole.tried) == (3, True)
    for old, new in zip(whole.solutions, resumed.solutions, strict=True):
        np.testing.assert_allclose(old.values, new.values, atol=1e-9)
        assert (old.morse_index, old.first_guess) == (new.morse_index, new.first_guess)
    with pytest.raises(ValueError, match=r"p \(20.0 there, 21.0 now\)"):
        find_solutions(stored_cases.elastica().at(p=21), effort=0.1, out=folder)


def test_a_sweep_of_acc21ed_resumes(tmp_path):
    whole, hats = load_sweep(STORED / "acc21ed/sweep"), [(0.5, h) for h in (-3.0, -0.1, 0.2, 3.0)]
    folder = copied("sweep", tmp_path, "result.npz")
    assert str(sweep(stored_cases.elastica(), guesses.Hats.at(hats), out=folder)) == str(whole)
