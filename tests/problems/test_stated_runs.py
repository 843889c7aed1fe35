"""Admissible sets, scalars and periodic sides in stored folders, on teams and in the command."""

import numpy as np
import pytest
import stated_cases as stated
from launch import BIN, run, run_code
from ufl import dx

from adaptive_newton_fem import (
    find_solutions,
    follow_branches,
    guesses,
    load_branches,
    load_solutions,
    load_sweep,
    sweep,
)

CHANGES = [
    {"admissible": lambda u: 2 + u},
    {"admissible": None},
    {"scalars": {"mu": lambda u, p: (p + 0.1 - u) * dx}},
    {"scalars": {}},
    {"periodic": []},
    {"energy": lambda u: (0.01 * u.dx(0) ** 2 + (1 - u**2) ** 2 / 4) * dx},
]


def with_all(**changes):
    return stated.cahn_hilliard(**{"periodic": [0], "admissible": lambda u: 1 + u} | changes)


@pytest.mark.parametrize(
    ("ask", "load"),
    [
        (lambda problem, out: sweep(problem, guesses.Eigenmodes([0.3]), out=out), load_sweep),
        (lambda problem, out: find_solutions(problem, effort=0.02, out=out), load_solutions),
    ],
)
def test_a_folder_tells_problems_apart(ask, load, tmp_path):
    ask(with_all().at(p=0.3), tmp_path)
    for changes in CHANGES:
        with pytest.raises(ValueError, match="differ"):
            ask(with_all(**changes).at(p=0.3), tmp_path)
    (solution,) = load(tmp_path).solutions
    assert solution.scalars == pytest.approx({"mu": 0.3**3 - 0.3})
    assert solution.function().x.array == pytest.approx(np.full(41, 0.3))


def test_a_stored_diagram(tmp_path):
    def ask(problem):
        return follow_branches(problem, "p", (-0.5, 0.5), out=tmp_path, samples=1, effort=0.01)

    ask(with_all())
    for changes in CHANGES:
        with pytest.raises(ValueError, match=r"differ|does not change with p"):
            ask(with_all(**changes))
    (solution,) = load_branches(tmp_path, with_all()).at(0.3)
    assert solution.scalars == pytest.approx({"mu": 0.3**3 - 0.3})


def test_a_folder_tells_the_sets_of_a_system_apart(tmp_path):
    find_solutions(stated.predator_and_prey(), out=tmp_path)
    for admissible in (None, lambda x: x[0]):
        with pytest.raises(ValueError, match="differ"):
            find_solutions(stated.predator_and_prey(admissible=admissible), out=tmp_path)


@pytest.mark.large
@pytest.mark.alone
def test_on_a_team():
    code = """
        import numpy as np, pytest, stated_cases as stated
        from adaptive_newton_fem import follow_branches, guesses, sweep

        def states(problem, interval, p):
            diagram = follow_branches(problem, "p", interval, samples=1, ranks_per_solve=2)
            assert not diagram.warnings
            return diagram, [(one.unstable, one.zero_modes) for one in diagram.at(p)]

        diagram, found = states(stated.ring(), (0.5, 2), 1.5)
        assert found == [(0, 0), (0, 0), (1, 1), (3, 0)]
        diagram, found = states(stated.cahn_hilliard(), (0, 0.9), 0.2)
        assert found == [(0, 0), (0, 0), (1, 0)]
        assert diagram.at(0.2)[2].scalars["mu"] == pytest.approx(0.2**3 - 0.2)
        diagram, found = states(stated.logistic(), (1, 20), 15)
        assert found == [(0, 0), (1, 0)]

        stripes = guesses.Family(lambda x, a: np.sin(x[0] - a), a=[0.1, 1.0, 2.0])
        (one,) = sweep(stated.torus(8), stripes, ranks_per_solve=2).solutions
        assert (one.count, one.unstable, one.zero_modes) == (3, 1, 1)
        with pytest.raises(ValueError, match="cannot be periodic"):
            disc = stated.allen_cahn(stated.MESHES / "disc.msh", [0])
            sweep(disc, stripes, ranks_per_solve=2)
    """
    run_code(2, code)


@pytest.mark.large
@pytest.mark.alone
def test_the_command(tmp_path):
    call = "cahn_hilliard(periodic=[0], admissible=lambda u: 1 + u)"
    (tmp_path / "mine.py").write_text(f"from stated_cases import *\nring = {call}")
    flags = ["--parameter", "p", "--range", "-0.5", "0.5", "--out", "out"]
    done = run(2, BIN / "adaptive-newton", "branches", "mine.py:ring", *flags, cwd=tmp_path)
    assert "1 branch" in done.stdout
    table = np.genfromtxt(tmp_path / "out/branches.csv", delimiter=",", names=True)
    assert table["mu"] == pytest.approx(table["p"] ** 3 - table["p"])
