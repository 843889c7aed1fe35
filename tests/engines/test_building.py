"""Choosing an engine, and compiling the batched one."""

import platform
import subprocess
import sys

import numpy as np
import pytest
from dolfinx import fem
from engine_cases import (
    MESHES,
    assert_same_first_step,
    diffusion,
    everything,
    left_end,
    transcendental,
    waves,
)
from launch import run_code
from ufl import dx

from adaptive_newton_fem import (
    CorrectedPrediction,
    Status,
    guesses,
    problems,
    sweep,
)
from adaptive_newton_fem.engines.batched.compiler import TARGET_VARIABLE, host_target


def test_a_new_value_of_a_constant_compiles_nothing(monkeypatch):
    def root(value):
        def residual(u, v):
            c = fem.Constant(u.function_space.mesh, value)
            return c * diffusion(u, v) + c * u * v * dx + (c * u**3 - c**2 - c**4) * v * dx

        problem = problems.Problem(mesh=MESHES["interval"], residual=residual)
        return sweep(problem, guesses.Family(waves, a=[1.0]), engine="batched").integral[0]

    assert root(2.0) == pytest.approx(2)
    monkeypatch.setattr(subprocess, "Popen", None)
    assert root(3.0) == pytest.approx(3)


@pytest.mark.large
@pytest.mark.skipif(platform.machine() != "x86_64", reason="the targets are x86's")
@pytest.mark.parametrize(("flags", "lanes"), [("-march=x86-64-v3", 4), ("-march=x86-64 -Ofast", 2)])
def test_narrower_processors_and_reckless_flags(monkeypatch, flags, lanes):
    monkeypatch.setenv(TARGET_VARIABLE, flags)
    assert host_target().lanes == lanes
    for residual in (everything, transcendental):
        problem = problems.Problem(mesh=MESHES["triangles"], residual=residual, bcs=left_end)
        assert_same_first_step(problem, CorrectedPrediction())
    result = sweep(problems.bratu(20), guesses.Hats.at([(0.5, 1e4), (0.5, 0)]), engine="batched")
    assert result.status.tolist() == [Status.NON_FINITE, Status.CONVERGED]
    assert np.float64(1e-300) * 1e-10 > 0  # fast-math start-up code would flush this to zero


def test_a_change_in_ffcx_costs_only_the_batched_engine(capsys, monkeypatch):
    problem, hats = problems.bratu(1000), guesses.Hats.at([(0.5, 0.01 * k) for k in range(100)])
    sweep(problem, guesses.Hats.at([(0.5, 0)]), engine="petsc")  # DOLFINx itself needs the module
    monkeypatch.setitem(sys.modules, "ffcx.codegeneration.backend", None)
    monkeypatch.delitem(sys.modules, "adaptive_newton_fem.engines.batched.translation", False)
    result = sweep(problem, hats, progress=False)
    (line,) = capsys.readouterr().err.splitlines()
    assert "Using the PETSc engine" in line and "FFCx" in line
    assert result.settings["engine"] == "petsc"
    assert result.converged.all()
    with pytest.raises(ValueError, match="does not apply: it was written for FFCx"):
        sweep(problem, hats, engine="batched")


def test_auto_batches_where_that_pays():
    engines = [sweep(problems.bratu(), guesses.Hats(n, 1)).settings["engine"] for n in (3, 6)]
    assert engines == ["petsc", "batched"]


@pytest.mark.large
def test_ranks_compile_once_into_an_empty_cache(tmp_path):
    code = """
        from adaptive_newton_fem import *
        for _ in range(2):
            assert sweep(problems.bratu(10), guesses.Hats(5, 1), engine="batched").converged.all()
    """
    environment = {"XDG_CACHE_HOME": str(tmp_path)}
    run_code(3, code, env=environment)
    # A compilation that was killed leaves its source without the marker.
    marker = next(tmp_path.glob("*/libffcx_forms_*.c.cached"))
    marker.unlink()
    run_code(2, code, env=environment, timeout=60)
    assert marker.exists()
    assert len(list(tmp_path.glob("*/lanes_*.so"))) == 1


def test_a_compilation_in_progress_is_not_cleared_away(tmp_path):
    code = """
        import threading
        from adaptive_newton_fem._cache import compiling, compiling_alone

        def other_job():
            with compiling_alone():
                pass

        with compiling() as options:
            (source := options["cache_dir"] / "libffcx_forms_0.c").touch()
            (other := threading.Thread(target=other_job)).start()
            other.join(0.3)
            assert source.exists()
        other.join()
        assert not source.exists()
    """
    run_code(1, code, env={"XDG_CACHE_HOME": str(tmp_path)})
