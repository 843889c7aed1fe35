"""Diagrams of costly problems: on teams, with few guesses, and while they are unfinished."""

import time

import large_diagrams
import large_problems
import numpy as np
import pytest
from dolfinx import mesh
from launch import run_code
from textbook_diagrams import cantilever
from ufl import dx

from adaptive_newton_fem import (
    AdaptiveNonlinearProblem,
    follow_branches,
    follow_path,
    guesses,
    load_branches,
    problems,
    write_report,
)

pytestmark = pytest.mark.large


@pytest.mark.parametrize("seed", range(2))
def test_a_few_guesses_find_the_far_side_of_a_broken_pitchfork(seed, tmp_path):
    case = large_problems.broken_pitchfork(cells=86)
    diagram = follow_branches(case.problem, "p", case.interval, seed=seed, out=tmp_path)
    assert not list(large_diagrams.faults(case, diagram))
    assert 0 < diagram.guesses_tried < 200 and len(diagram.searched_at) == 5
    assert f"tried {diagram.guesses_tried} guesses at 5 values" in str(load_branches(tmp_path))


def test_a_square_column_bends_towards_its_faces_and_edges():
    problem = cantilever((8, 1, 1), mesh.CellType.hexahedron)
    diagram = follow_branches(problem, "p", (0, 1.2))
    (point,) = diagram.points
    assert (point.multiplicity, point.branches, diagram.warnings) == (2, (0, 1, 2, 3, 4), [])
    assert point.parameter == pytest.approx(1, abs=0.03)
    straight, *bent = sorted(diagram.at(1.2), key=lambda solution: solution.largest)
    sways = [[s.values[s.layout.component == axis].mean() for axis in (1, 2)] for s in bent]
    eighths = np.array([np.arctan2(*sway) for sway in sways]) / (np.pi / 4)
    assert sorted(np.round(eighths, 4) % 8) == list(range(8))
    assert (straight.unstable, sorted(s.unstable for s in bent)) == (2, [0] * 4 + [1] * 4)

    solver, load = large_problems.as_script(problem, 0.0, AdaptiveNonlinearProblem)
    assert {point.unstable for point in follow_path(solver, load, 1.2, switch=True)} == {0}
    stable = next(solution for solution in bent if not solution.unstable)
    assert abs(solver.u.x.array).max() == pytest.approx(stable.largest)


@pytest.mark.parametrize(
    ("length", "interval"),
    [
        pytest.param(5, (0.2, 1.3), id="modes of unequal lengths"),
        pytest.param(4, (1, 1.05), id="a step that ends right beside the point"),
        pytest.param(3, (0.4, 1.12), id="a point that rounding splits"),
    ],
)
def test_a_square_column_has_its_branches_in_any_interval(length, interval):
    diagram = follow_branches(cantilever((length, 1, 1), mesh.CellType.hexahedron), "p", interval)
    (point,) = diagram.points
    assert (point.multiplicity, point.branches, diagram.warnings) == (2, (0, 1, 2, 3, 4), [])
    assert sorted(s.unstable for s in diagram.at(interval[1])) == [0] * 4 + [1] * 4 + [2]


def test_a_problem_that_only_a_rescue_solves_has_its_first_branch():
    problem = problems.Problem(
        mesh=lambda comm: mesh.create_unit_interval(comm, 20),
        residual=lambda u, v, p: (u.dx(0) ** 3 * v.dx(0) - p * v) * dx + 1e-30 * u * v * dx,
        bcs=lambda x: 1e-9 * x[0],
        parameters={"p": 1.0},
    )
    diagram = follow_branches(problem, "p", (1, 8), samples=1, effort=1e-3)
    (branch,) = diagram.branches
    assert branch.largest.max() / branch.largest.min() == pytest.approx(2)


@pytest.mark.alone
def test_a_team_gives_the_diagram_of_one_rank(tmp_path):
    code = f"""
        import large_diagrams, large_problems, pytest
        from generated import drawn, outcome
        from adaptive_newton_fem import follow_branches, load_branches, problems

        for seed in (9, 19):  # branch points, and Hopf points
            found = outcome(drawn(seed), comm=MPI.COMM_WORLD, ranks_per_solve=2, samples=1)
            assert found == ([], [])
        case = large_problems.broken_pitchfork(cells=86)
        options = dict(out={str(tmp_path)!r}, samples=[30])
        diagram = follow_branches(case.problem, "p", (15, 40), ranks_per_solve=2, **options)
        # Only one rank asks, as `at` is not collective.
        faults = list(large_diagrams.faults(case, diagram)) if MPI.COMM_WORLD.rank else []
        assert not MPI.COMM_WORLD.allreduce(faults)
        assert str(follow_branches(case.problem, "p", (15, 40), **options)) == str(diagram)
        with pytest.raises(ValueError, match="do not split"):
            follow_branches(case.problem, "p", case.interval, ranks_per_solve=3)
        with pytest.raises(ValueError, match="no mesh to spread"):
            follow_branches(drawn(0).problem, "p", (0, 1), ranks_per_solve=2)
    """
    run_code(2, code)


def test_an_interrupted_branch_can_be_looked_at(tmp_path):
    folder, interrupts = tmp_path / "run", True

    def f(x, p):
        if interrupts and (folder / "so_far.npz").exists() and np.max(x.real) > 2:
            if any(folder.glob("paths/begun_*.npz")):
                raise KeyboardInterrupt
            time.sleep(0.3)
        return x**3 - 3 * x - p

    system = problems.System(size=1, f=f, parameters={"p": 0.0})
    options = {"guesses": guesses.Points(x=[-3.0]), "samples": [-18], "effort": 0}
    with pytest.raises(KeyboardInterrupt):
        follow_branches(system, "p", (-20, 20), folder, **options)
    with pytest.raises(ValueError, match="unfinished=True"):
        load_branches(folder)
    interrupts, so_far = False, load_branches(folder, unfinished=True)
    assert [point.parameter for point in so_far.points] == pytest.approx([-2, 2])
    assert so_far.branches[0].parameter.max() < 20
    assert "unfinished" in write_report(so_far, tmp_path / "report").text
    assert not follow_branches(system, "p", (-20, 20), folder, **options).warnings
    assert not [*folder.glob("so_far*"), *folder.glob("paths/begun*")]
