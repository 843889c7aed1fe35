"""What was released keeps working."""

import json
import shutil

import interface
import numpy as np
import pytest
from launch import ROOT

from adaptive_newton_fem import FixedStep, Status, guesses, load_sweep, problems, sweep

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
        assert [by_name.get(argument[0]) for argument in released] == released, name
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
