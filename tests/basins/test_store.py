"""Stored sweeps: resuming, refusing, and surviving damage."""

import json
import os
import shutil
import signal
import subprocess
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import pytest
import ufl
from dolfinx import fem
from launch import command, run_code
from records import assert_same_records

from adaptive_newton_fem import (
    FixedStep,
    Prediction,
    fidelity,
    guesses,
    load_sweep,
    problems,
    sweep,
)

FORMAT_1 = Path(__file__).parent.parent / "stored/format_1"
SMALL = {"problem": problems.bratu(12), "guesses": guesses.Hats(4, 3), "step": Prediction(0.1)}
LONG = """
from adaptive_newton_fem import *
hills = guesses.Hills(n=13, amplitude=9)
sweep(problems.cubic_square(16), hills, step=FixedStep(1.0), keep_solutions=200, out="{}")
"""


def started(ranks, folder):
    """A long sweep, once it has stored a further chunk."""
    before = len(list(folder.glob("chunks/*.npz")))
    quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    job = psutil.Popen(command(ranks, "-c", LONG.format(folder)), **quiet)
    while len(list(folder.glob("chunks/*.npz"))) == before:
        assert job.poll() is None
        time.sleep(0.005)
    return job


def stop(job, number):
    family = [job, *job.children(recursive=True)]
    for process in family if number == signal.SIGKILL else [job]:
        with suppress(psutil.NoSuchProcess):
            process.send_signal(number)
    job.wait(30)
    for process in family[1:]:
        with suppress(psutil.NoSuchProcess):
            while process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.01)


@pytest.mark.large
def test_ten_kills_change_no_record(tmp_path):
    random, folder, stored = np.random.default_rng(0), tmp_path / "killed", {}
    for number in [signal.SIGKILL] * 6 + [signal.SIGTERM, signal.SIGINT] * 2:
        job = started(random.integers(1, 4), folder)
        time.sleep(random.uniform(0, 0.08))
        stop(job, number)
        now = {path: path.stat().st_mtime_ns for path in folder.glob("chunks/*.npz")}
        assert stored.items() < now.items()
        stored = now
    with pytest.raises(ValueError, match="unfinished"):
        load_sweep(folder)
    assert "damaged" not in run_code(2, LONG.format(folder)).stderr
    run_code(2, LONG.format(tmp_path / "calm"))
    assert_same_records(load_sweep(folder), load_sweep(tmp_path / "calm"))


@pytest.mark.large
def test_a_second_run_at_the_same_time_is_refused(tmp_path):
    job = started(1, tmp_path)
    job.suspend()
    try:
        assert "Another run is writing" in run_code(2, LONG.format(tmp_path), check=False).stderr
    finally:
        stop(job, signal.SIGKILL)


def with_constant(value):
    def residual(u, v):
        return (u.dx(0) * v.dx(0) - fem.Constant(u.function_space.mesh, value) * u**3 * v) * ufl.dx

    return replace(problems.bratu(12), residual=residual)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (
            {"step": Prediction(0.2)},
            r"step \(Prediction\(tau=0.1\) there, Prediction\(tau=0.2\) now",
        ),
        ({"max_iterations": 7}, "max_iterations"),
        ({"engine": "batched"}, "engine"),
        ({"guesses": guesses.Hats(4, 3.5)}, "guesses"),
        ({"problem": problems.bratu(13)}, "mesh"),
        ({"problem": with_constant(1.0000001)}, "form"),
        ({"problem": replace(with_constant(1.0), degree=2)}, "element"),
        ({"problem": replace(with_constant(1.0), bcs=0.1)}, "boundary conditions"),
        ({"problem": replace(with_constant(1.0), norm="L2")}, "norm"),
    ],
)
def test_other_settings_are_refused_by_name(tmp_path, change, named):
    first = sweep(**SMALL | {"problem": with_constant(1.0)}, out=tmp_path)
    with pytest.raises(ValueError, match=f"differs in: {named}"):
        sweep(**SMALL | {"problem": with_constant(1.0)} | change, out=tmp_path)
    assert_same_records(first, sweep(**SMALL | {"problem": with_constant(1.0)}, out=tmp_path))


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[data.index(b"\n", data.index(b"integral.npy") + 40) + 3] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize("name", ["chunks/000003.npz", "result.npz"])
@pytest.mark.parametrize(
    "damage",
    [
        flip_a_bit,
        lambda path: os.truncate(path, 0),
        lambda path: os.truncate(path, 700),
        lambda path: shutil.copy(next(path.parent.glob("**/000001.npz")), path),
    ],
)
def test_damage_is_reported_and_mended(tmp_path, capsys, name, damage):
    first = sweep(**SMALL, out=tmp_path)
    damage(tmp_path / name)
    if name == "result.npz":
        with pytest.raises(ValueError, match="damaged"):
            load_sweep(tmp_path)
    assert_same_records(first, sweep(**SMALL, out=tmp_path))
    assert f"{name} is damaged" in capsys.readouterr().err
    assert_same_records(first, load_sweep(tmp_path))


def test_a_failed_write_leaves_the_chunks_readable(tmp_path):
    code = f"""
        import resource, signal
        import sys; sys.path.append("{Path(__file__).parent}")
        from test_store import SMALL, sweep
        sweep(**SMALL)  # compiles
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))  # fits a chunk, but not the result
        sweep(**SMALL, out="{tmp_path}")
    """
    assert "What was stored is intact" in run_code(2, code, check=False).stderr
    assert [len(np.load(path)["status"]) for path in tmp_path.glob("chunks/*")] == [1] * 12
    assert_same_records(sweep(**SMALL), sweep(**SMALL, out=tmp_path))


def test_format_1_opens_whole():
    result = load_sweep(FORMAT_1)
    assert result.settings["step"] == "FixedStep(t=1.0)"
    assert result.parameters.names == ("k", "j", "height")
    fresh = sweep(
        problems.cubic_square(4), guesses.Hills.at(result.parameters[:]), step=FixedStep(1.0)
    )
    assert result.solutions.names == fresh.solutions.names == ["u₀", "u₊", "u₋"]
    for column in ("status", "iterations", "mean_step", "integral", "solution"):
        np.testing.assert_allclose(getattr(result, column), getattr(fresh, column), atol=1e-12)
    np.testing.assert_allclose(result.functionals["energy"], fresh.functionals["energy"])
    positive = result.solutions["u₊"]
    assert positive.morse_index == 1
    assert fem.assemble_scalar(fem.form(positive.function() * ufl.dx)) == pytest.approx(
        positive.integral
    )


def test_numpy_alone_opens_every_file(tmp_path):
    sweep(**SMALL, out=tmp_path)
    files = [dict(np.load(path, allow_pickle=False)) for path in tmp_path.glob("**/*.npz")]
    assert [int(arrays["format_version"]) for arrays in files] == [1] * 13


def test_unreadable_folders_are_explained(tmp_path):
    with pytest.raises(FileNotFoundError, match="not a stored sweep"):
        load_sweep(tmp_path)
    manifest = shutil.copytree(FORMAT_1, tmp_path / "copy") / "sweep.json"
    manifest.write_text(json.dumps({"format_version": 99}))
    with pytest.raises(ValueError, match="format version 99"):
        load_sweep(manifest.parent)
    manifest.write_text("[")
    with pytest.raises(ValueError, match="damaged"):
        load_sweep(manifest.parent)
    manifest.unlink()
    with pytest.raises(FileExistsError, match="holds results"):
        sweep(**SMALL, out=manifest.parent)


def test_a_sweep_of_bratu_from_before_it_had_a_parameter_resumes(tmp_path):
    folder = shutil.copytree(Path(__file__).parent.parent / "stored/bratu", tmp_path / "bratu")
    hats = guesses.Hats.at([(0.5, 0.5), (0.5, 2.5), (0.25, 0.1)])
    stored = load_sweep(folder)
    (folder / "result.npz").unlink()
    for changed in ({"problem": problems.bratu(12).at(lam=2)}, {"rescue": True}):
        with pytest.raises(ValueError, match="differs in"):
            sweep(**{"problem": problems.bratu(12), "guesses": hats, "out": folder} | changed)
    resumed = sweep(problems.bratu(12), hats, out=folder)
    assert fidelity(resumed, stored).share == 1
    assert [s.unstable for s in stored.solutions] == [0, 1]
