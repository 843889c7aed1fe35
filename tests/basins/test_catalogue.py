"""What a catalogue and a sweep tell of their solutions."""

import numpy as np
import pytest

from adaptive_newton_fem import FixedStep, guesses, problems, sweep
from adaptive_newton_fem.operators.choice import operator_of
from adaptive_newton_fem.problems.algebraic import DiscreteSystem
from adaptive_newton_fem.results.tabulation import catalogue_of
from adaptive_newton_fem.stability.spectrum import Stability

WELLS = problems.System(size=2, f=lambda x, a: x**3 - a * x, parameters={"a": 1})


def test_any_list_of_solutions_is_catalogued_by_rising_index():
    system, roots = DiscreteSystem(WELLS), np.array([[0, 0], [2, 0], [-2, 2]], float)
    system.set_parameter("a", 4)
    stability = Stability(operator_of(system))
    catalogue, places = catalogue_of(
        system, roots, [stability.at(root) for root in roots], counts=[5, 6, 7]
    )
    assert [(s.morse_index, s.count) for s in catalogue] == [(0, 7), (1, 6), (2, 5)]
    np.testing.assert_array_equal(catalogue.to_pandas()[["x0", "x1"]].values[places], roots)
    assert "system at a = 4: 3 solutions" in str(catalogue)
    assert "0 solutions" in str(catalogue_of(system, [], [])[0])


def test_a_sweep_warns_of_solutions_that_it_saw_only_once():
    rows = [[1.1, 1.1], [1.2, 1.2], [0.1, 1.1]]
    once, twice = (sweep(WELLS, guesses.Points.at(rows * n)) for n in (1, 2))
    assert (once.seen_once, twice.seen_once) == (1, 0)
    assert "may be incomplete" in str(once) and "may be incomplete" not in str(twice)
    assert once.to_pandas()["solution_name"].tolist() == ["s1", "s1", "s2"]


def test_the_rescue_is_off_unless_asked_for():
    system = problems.System(size=1, f=lambda x: x**3 - 2 * x + 2)
    plain, rescued = (sweep(system, guesses.Points.at([[1.5]]), rescue=r) for r in (False, True))
    assert not plain.converged.any()
    assert rescued.integral[0] == pytest.approx(-1.76929235)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize(("power", "root"), [(2, 1), (3, 0), (3, 1)])
def test_a_multiple_root_has_a_zero_mode(power, root, exact):
    def jac(x):
        return [[-power * (x[0] - root) ** (power - 1)]]

    system = problems.System(size=1, f=lambda x: -((x - root) ** power), jac=jac if exact else None)
    found = sweep(system, guesses.Points.at([[-0.7], [1.4], [3]]), step=FixedStep(1.0)).solutions
    assert {(s.morse_index, s.zero_modes) for s in found} == {(0, 1)}
