"""Diagrams of algebraic systems, which are known in closed form."""

import math

import numpy as np
import pytest

from adaptive_newton_fem import follow_branches, guesses
from adaptive_newton_fem.problems import System


def system(f, size=1, **more):
    return System(size=size, f=f, parameters={"s": 0.0}, **more)


def from_one_root(f, root, s, interval, **more):
    """With no search, so that all else must come from switching."""
    start = guesses.Points.at([root])
    problem = system(f, len(root), **more)
    return follow_branches(problem, "s", interval, samples=[s], guesses=start, effort=0)


def special(diagram):
    return [(p.kind, round(p.parameter, 6), p.multiplicity) for p in diagram.points]


def roots(diagram, s):
    return sorted(tuple(solution.values.round(6)) for solution in diagram.at(s))


@pytest.mark.parametrize("root", [0.0, 0.5], ids=["from the trunk", "from the side"])
def test_a_pitchfork(root):
    diagram = from_one_root(lambda x, s: [x[0] ** 3 - s * x[0]], [root], 0.25, (-1, 1))
    assert special(diagram) == [("branch", 0, 1)]
    assert sorted(diagram.points[0].branches) == [0, 1]
    assert roots(diagram, 0.81) == [(-0.9,), (0,), (0.9,)]
    assert roots(diagram, -0.5) == [(0,)]
    for branch in diagram.branches:
        slope = 3 * branch.integral**2 - branch.parameter
        assert (branch.unstable == (slope < -1e-7)).all()


def test_branches_that_cross_at_a_small_angle():
    diagram = from_one_root(lambda x, s: [(x[0] - 5 * s) * (x[0] - 5.2 * s)], [2.5], 0.5, (-1, 1.5))
    assert special(diagram) == [("branch", 0, 1)]
    assert roots(diagram, -1) == [(-5.2,), (-5,)]


def square(x, s):
    return [x[0] * (x[0] ** 2 + 2 * x[1] ** 2 - s), x[1] * (x[1] ** 2 + 2 * x[0] ** 2 - s)]


def triangle(x, s):
    return [x[0] ** 2 - x[1] ** 2 - s * x[0], -2 * x[0] * x[1] - s * x[1]]


def cube(x, s):
    return [y * (2 * (x[0] ** 2 + x[1] ** 2 + x[2] ** 2) - y**2 - s) for y in x]


@pytest.mark.large
@pytest.mark.parametrize(
    ("f", "root", "solutions"),
    [(square, [0.5, 0], 9), (triangle, [0, 0], 4), (cube, [0, 0, 0], 27)],
)
def test_multiple_branch_points(f, root, solutions):
    diagram = from_one_root(f, root, 0.25, (-1, 1))
    assert special(diagram) == [("branch", 0, len(root))]
    assert len(diagram.at(0.7)) == solutions
    assert len(diagram.branches) == (solutions if f is triangle else (solutions + 1) // 2)


@pytest.mark.parametrize("flaw", [1e-3, 1e-6, 1e-8])
def test_a_flaw_turns_a_pitchfork_into_a_fold(flaw):
    start = guesses.Points.at([[-1.0], [0.0], [1.0]])
    problem = system(lambda x, s: [x[0] ** 3 - s * x[0] - flaw])
    diagram = follow_branches(problem, "s", (-1, 1), samples=[1], guesses=start, effort=0)
    assert len(diagram.branches) == 2
    assert [point.kind for point in diagram.points] == ["fold"]
    assert diagram.points[0].parameter == pytest.approx(3 * (flaw / 2) ** (2 / 3), rel=0.02)


def test_a_hopf_point():
    def brusselator(x, s):
        return [(s + 1) * x[0] - 2 - x[0] ** 2 * x[1], x[0] ** 2 * x[1] - s * x[0]]

    diagram = from_one_root(brusselator, [2, 1], 2, (1, 8), mass=1.0)
    assert special(diagram) == [("hopf", 5, 1)]
    assert diagram.points[0].frequency == pytest.approx(2)
    (branch,) = diagram.branches
    assert (branch.unstable == 2 * (branch.parameter > 5 + 1e-6)).all()


def test_the_search_finds_a_loop_that_nothing_leads_to():
    problem = system(lambda x, s: [(x[0] + 3) * (x[0] ** 2 + (s - 0.3) ** 2 - 1)])
    diagram = follow_branches(problem, "s", (-2, 2), samples=3)
    assert special(diagram) == [("fold", -0.7, 1), ("fold", 1.3, 1)]
    assert sorted(branch.ends[0] for branch in diagram.branches) == [
        "it closes into a loop",
        "it leaves the interval",
    ]
    assert roots(diagram, 0.3) == [(-3,), (-1,), (1,)]
    assert len(diagram.at(diagram.points[0].parameter)) == 2


@pytest.mark.parametrize(
    ("f", "reason", "limit"),
    [
        (lambda x, s: [x[0] * s - 1], "runs off to infinity", 0),
        (lambda x, s: [x[0] - 1 - np.sqrt(s + 0.5) ** 3 + 1.5**1.5], "not finite", -0.5),
    ],
)
def test_a_branch_says_why_it_ends(f, reason, limit):
    diagram = from_one_root(f, [1.0], 1, (-1, 2))
    (branch,) = diagram.branches
    assert reason in branch.ends[0]
    assert reason in str(diagram)
    assert branch.parameter[[0, -1]] == pytest.approx([limit, 2], abs=0.01)
    assert not diagram.points


def test_a_function_need_not_be_defined_beyond_the_interval():
    diagram = from_one_root(lambda x, s: [x[0] - math.sqrt(s * (1 - s)) ** 3], [0.1], 0.5, (0, 1))
    assert diagram.branches[0].parameter[[0, -1]] == pytest.approx([0, 1])


def test_a_limit_on_branches_is_reported():
    start = guesses.Points.at([[0.0, 0.0]])
    diagram = follow_branches(
        system(square, 2), "s", (-1, 1), samples=[-1], guesses=start, effort=0, max_branches=2
    )
    assert len(diagram.branches) == 2
    assert "Raise max_branches" in str(diagram)


@pytest.mark.parametrize(
    ("f", "name", "interval", "message"),
    [
        (lambda x, s: [x[0] - s], "t", (0, 1), "no parameter 't'. It has s"),
        (lambda x: [x[0] - 1], "s", (0, 1), "does not change with s"),
        (lambda x, s: [x[0] - 1], "s", (0, 1), "does not change with s"),
        (lambda x, s: [x[0] - s], "s", (1, 1), "is empty"),
        (lambda x, s: [x[0] - s], "s", (0, np.inf), "two finite numbers"),
        (lambda x, s: [x[0] - s], "s", 3.0, "two finite numbers"),
        (lambda x, s: [x[0] - s], "s", (1, 1 + 1e-12), "beyond what doubles resolve"),
        (lambda x, s: [x[0] ** 2 + s], "s", (1, 2), "no solution to start from at s = 1.5"),
    ],
)
def test_bad_input(f, name, interval, message):
    with pytest.raises(ValueError, match=message):
        follow_branches(system(f), name, interval, samples=1, effort=0.05)


def test_a_continuous_family_is_reported_and_not_followed():
    diagram = from_one_root(
        lambda x, s: [y * (x[0] ** 2 + x[1] ** 2 - s) for y in x], [0, 0], -0.5, (-1, 1)
    )
    assert special(diagram) == [("branch", 0, 2)]
    assert len(diagram.branches) == 1
    assert "could not be followed" in diagram.warnings[0]
