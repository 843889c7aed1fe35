"""The result depends on the seed, and not on the ranks or on interruptions."""

import signal

import numpy as np
import pytest
import search_cases as cases
from launch import run_code

from adaptive_newton_fem.search.find import find_solutions
from adaptive_newton_fem.search.store import load_solutions

PRELUDE = """
import os, signal
import search_cases as cases
from adaptive_newton_fem.search.find import find_solutions
"""


def assert_same(one, other):
    assert (one.tried, one.exhausted, str(one)) == (other.tried, other.exhausted, str(other))
    for a, b in zip(one.solutions, other.solutions, strict=True):
        assert (a.count, a.first_guess) == (b.count, b.first_guess)
        assert np.array_equal(a.values, b.values)


def test_two_ranks_give_the_catalogue_of_one(tmp_path):
    alone = find_solutions(cases.chafee_infante(), effort=0.3, seed=3)
    call = f"find_solutions(cases.chafee_infante(), effort=0.3, seed=3, out={str(tmp_path)!r})"
    run_code(2, f"{PRELUDE}assert len({call}.solutions) == 7")
    assert_same(alone, load_solutions(tmp_path))


def test_a_killed_search_resumes_to_the_same_result(tmp_path, capsys):
    code = f"""
import dataclasses
wells = cases.wells(4)
def f(x):
    if os.path.exists({str(tmp_path / "progress.npz")!r}):
        os.kill(os.getpid(), signal.SIGKILL)
    return wells.f(x)
find_solutions(dataclasses.replace(wells, f=f), out={str(tmp_path)!r})
"""
    assert run_code(1, PRELUDE + code, check=False).returncode == -signal.SIGKILL
    with pytest.raises(ValueError, match="unfinished"):
        load_solutions(tmp_path)
    resumed = find_solutions(cases.wells(4), out=tmp_path)
    assert "Resuming" in capsys.readouterr().err
    assert len(resumed.solutions) == 81
    assert_same(resumed, find_solutions(cases.wells(4)))


def test_more_effort_goes_on_and_damage_is_mended(tmp_path, capsys):
    problem = cases.chafee_infante()
    brief = find_solutions(problem, effort=0.01, out=tmp_path)
    longer = find_solutions(problem, effort=0.3, out=tmp_path)
    assert longer.tried > brief.tried
    assert_same(longer, find_solutions(problem, effort=0.3))

    for name in ("progress.npz", "result.npz"):
        (tmp_path / name).write_bytes(b"damaged")
    with pytest.raises(ValueError, match="damaged"):
        load_solutions(tmp_path)
    assert_same(longer, find_solutions(problem, effort=0.3, out=tmp_path))
    assert "begins again" in capsys.readouterr().err

    with pytest.raises(ValueError, match="differs in: seed"):
        find_solutions(problem, seed=1, out=tmp_path)
    with pytest.raises(ValueError, match="differs in: form"):
        find_solutions(problem.at(k=50.0), out=tmp_path)
