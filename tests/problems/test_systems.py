"""However a `System` is written, each guess gets the answer that it would get alone."""

import math

import numpy as np
import pytest

from adaptive_newton_fem import FixedStep, guesses, problems, sweep

WEIGHTS, MATRIX = np.array([0.1, 0.3]), np.array([[2.0, 1.0], [0.5, 3.0]])
COLUMN = WEIGHTS[:, None]

# Each as it might be written for one point, and as it should be for many.
SPELLINGS = {
    "mean": (lambda x: 0.2 * np.mean(x), lambda x: 0.2 * x.mean(axis=0)),
    "norm": (lambda x: 0.1 * np.linalg.norm(x), lambda x: 0.1 * np.linalg.norm(x, axis=0)),
    "max": (lambda x: 0.1 * x.max(), lambda x: 0.1 * x.max(axis=0)),
    "size": (lambda x: x.sum(axis=0) / x.size / 5, lambda x: 0.2 * x.mean(axis=0)),
    "roll": (lambda x: 0.1 * np.roll(x, 1), lambda x: 0.1 * x[::-1]),
    "weights": (lambda x: np.sum(WEIGHTS * x), lambda x: WEIGHTS @ x),
    "vector": (lambda x: 0.1 * MATRIX @ x - WEIGHTS, lambda x: 0.1 * MATRIX @ x - COLUMN),
    "math": (lambda x: 0.1 * math.log(x[0] + 1.5), lambda x: 0.1 * np.log(x[0] + 1.5)),
    "if": (lambda x: 0.1 if x[0] > 0.5 else 0, lambda x: 0.1 * (x[0] > 0.5)),
    "rarely": (lambda x: 0.1 * (x.max() > 0.9), lambda x: 0.1 * (x.max(axis=0) > 0.9)),
}


def cubes(term):
    return problems.System(size=2, f=lambda x: x**3 - x + term(x))


@pytest.mark.parametrize("count", [1, 2, 30])
@pytest.mark.parametrize("name", SPELLINGS)
def test_a_function_of_one_point_gives_the_right_roots(name, count):
    points = guesses.Points.at(np.random.default_rng(count).uniform(-2, 2, (count, 2)))
    options = {"step": FixedStep(1.0), "max_iterations": 30}
    result, right = (sweep(cubes(term), points, **options) for term in SPELLINGS[name])
    assert count < 30 or len(right.solutions) >= 3
    np.testing.assert_allclose(result.integral, right.integral, atol=1e-7)


def test_a_jacobian_that_reduces():
    def jac(x):
        return [[np.mean(3 * x**2)]]

    system = problems.System(size=1, f=lambda x, a: x**3 - a, jac=jac, parameters={"a": 1})
    points = guesses.Points.at([[0.5], [3], [40]])
    result = sweep(system.at(a=8), points, step=FixedStep(1.0))
    np.testing.assert_allclose(result.integral, 2)
    assert result.iterations.max() < 15


def test_a_function_with_two_readings_is_refused():
    with pytest.raises(ValueError, match="axis=0"):
        sweep(cubes(np.sort), guesses.Points.at([[1, 0], [3, 2], [-1, -2]]))


def test_a_function_of_many_points_keeps_getting_them_at_once():
    widths = []

    def term(x):
        widths.append(x.shape[1])
        return 0.1 * MATRIX @ x

    sweep(cubes(term), guesses.Points.at(np.random.default_rng(0).uniform(-2, 2, (2000, 2))))
    assert widths.count(1) < 2000
