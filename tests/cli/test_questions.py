"""The command on a user's own file, in this process."""

import csv
import signal

import pytest

from adaptive_newton_fem import cli
from adaptive_newton_fem.cli.arguments import command_parser

MINE = """
from math import sqrt
from adaptive_newton_fem import problems

def wells(count=3):
    f = lambda x, a: [y**3 - a * y for y in x]
    return problems.System(size=count, parameters={"a": 1.0}, f=f)

def fold():
    return problems.System(size=1, parameters={"a": 1.0}, f=lambda x, a: [x[0] ** 2 - a + 0.25])

def helper(x):
    return x
"""


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)  # restores the path, which the command extends
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    (tmp_path / "mine.py").write_text(MINE)
    return lambda line: (cli.main(line.split()), *capsys.readouterr())


def rows(path):
    with open(path, encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_a_sweep_says_which_unknowns_it_holds(command):
    flags = "--resolution=4 --rules classical --solution-files=0"
    _, _, said = command(f"sweep mine.py:wells {flags} --out plane")
    assert "start x2 at 0" in said
    _, printed, said = command(f"sweep mine.py:wells {flags} --guesses random --set a=4 --out all")
    assert "start x2" not in said
    assert "(2, 2, −2)" in printed
    assert len({row["x2"] for row in rows("all/classical.csv")}) == 16


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("sweep mine.py:well", "defines no 'well'. It has: wells, fold."),
        ("sweep mine.py", "Say which, as in mine.py:name. It has: wells, fold."),
        ("sweep mine.py:helper", "needs arguments"),
        ("sweep mine.py:wells --guesses mine.py:fold", "must be a family"),
        ("sweep mine.py:wells --set a", "not a name and a number"),
        ("sweep mine.py:wells --set a=nan", "not a name and a number"),
        ("sweep mine.py:wells --set b=1", "'b'"),
        ("sweep bratu --parts u=spirals", "Unknown view"),
    ],
)
def test_a_slip_gets_one_line(command, line, message):
    status, printed, said = command(f"{line} --out o")
    assert (status, printed, said.count("\n")) == (1, "", 1)
    assert message in said


def test_solutions_are_listed_and_reported_again(command, tmp_path):
    status, printed, _ = command("solutions mine.py:fold --set a=4.25 --out found")
    assert status == 0
    assert [float(row["x0"]) for row in rows("found/solutions.csv")] == pytest.approx([2, -2])
    assert "(−2)" in printed
    (tmp_path / "found/index.html").unlink()
    assert command("report found")[1] == printed
    assert (tmp_path / "found/index.html").exists()
    assert "No solution was found" in command("solutions mine.py:fold --set a=0 --out none")[1]


@pytest.mark.large
def test_branches_are_followed_and_reported_again(command):
    status, printed, _ = command(
        "branches mine.py:fold --parameter a --range -1e0 2. --out diagram"
    )
    assert status == 0
    assert [(row["kind"], float(row["a"])) for row in rows("diagram/points.csv")] == [
        ("fold", pytest.approx(0.25))
    ]
    assert command("report diagram")[1] == printed


@pytest.mark.parametrize(
    ("text", "value"), [("-1e-3", -1e-3), ("-3.", -3), ("−2", -2), ("-.5", -0.5)]
)
def test_the_range_takes_any_number(text, value):
    words = ["branches", "bratu", "--parameter", "lam", "--range", text, "1", "--out", "x"]
    assert command_parser().parse_args(words).range == [value, 1]
