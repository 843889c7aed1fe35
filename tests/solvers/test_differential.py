"""Drawn problems, units, guesses, linear solvers and options: what the parent solves, we solve."""

import pytest
from dolfinx.fem.petsc import NonlinearProblem
from drawn_problems import confirmed, draw, outcome

from adaptive_newton_fem import AdaptiveNonlinearProblem

pytestmark = [pytest.mark.xdist_group("drawn"), pytest.mark.usefixtures("no_solver_in_a_cycle")]


@pytest.mark.large
@pytest.mark.parametrize("first", range(0, 60, 20))
def test_nothing_is_lost_and_nothing_falsely_claimed(first):
    solved_by_parent = 0
    for case in map(draw, range(first, first + 20)):
        theirs = outcome(case, NonlinearProblem).claimed and confirmed(case)
        ours = outcome(case, AdaptiveNonlinearProblem)
        assert not ours.claimed or confirmed(case), case
        assert ours.claimed or not theirs, case
        solved_by_parent += theirs
    assert solved_by_parent >= 5
