"""What a pipe is told of long work."""

import re
import time

from adaptive_newton_fem import _progress
from adaptive_newton_fem._progress import announced, progress_bar


def waited_for(capsys, pattern):
    text, deadline = "", time.monotonic() + 30
    while not re.search(pattern, text) and time.monotonic() < deadline:
        time.sleep(0.05)
        text += capsys.readouterr().err
    return text


def test_a_pipe_gets_whole_lines_while_nothing_ends_and_then_an_estimate(capsys, monkeypatch):
    monkeypatch.setattr(_progress, "_QUIET", 0.1)
    with progress_bar("rule", 1_000_000, "guesses") as bar, announced("Building"):
        silent = waited_for(capsys, r"(?s)(?=.*rule.*\n)(?=.*Building.*\n)")
        bar.update(10)
        time.sleep(0.1)
        bar.update(200_000)
        estimate = waited_for(capsys, "to go\n")
    assert "rule: 0 of 1,000,000 guesses after" in silent
    assert "s so far)" in silent
    assert re.search(r"200,010 of 1,000,000 guesses after \d+ s, about \d+ s to go\n", estimate)
    assert estimate.count("to go") == 1
    assert "\r" not in silent + estimate


def test_short_work_says_nothing(capsys):
    with progress_bar("rule", 2, "guesses") as bar, announced("Building"):
        bar.update(1)
    assert not capsys.readouterr().err
