"""The test of a solution, on roots and on what only looks like one."""

import numpy as np
import pytest

from adaptive_newton_fem import find_solutions
from adaptive_newton_fem.numerics.verification import verified
from adaptive_newton_fem.operators.choice import operator_of
from adaptive_newton_fem.problems import System
from adaptive_newton_fem.problems.algebraic import DiscreteSystem


def passed(f, *x, **more):
    return verified(operator_of(DiscreteSystem(System(size=len(x), f=f, **more))), np.array(x))


@pytest.mark.parametrize("seed", range(20))
def test_the_error_holds_the_root_in_any_units(seed):
    random = np.random.default_rng(seed)
    matrix, (units, rows) = random.normal(size=(4, 4)), 10 ** random.uniform(-9, 9, (2, 4))
    exact = random.normal(size=4) * (random.random(4) < 0.7)

    def f(x):
        return (np.expm1(matrix @ (x.T / units - exact).T).T * rows).T

    root = passed(f, *(exact + 1e-6 * random.normal(size=4)) * units)
    assert root.is_regular
    assert (abs(root.values - exact * units) <= root.error + 1e-16 * units).all()
    assert (root.error < 1e-10 * units).all()


def tank(x):
    rate = 0.01 * (1 - x[0]) * np.exp(x[1])
    return [x[0] - rate, 3 * x[1] - 14 * rate]


@pytest.mark.parametrize(
    ("f", "x"),
    [
        (lambda x: 1 / (x - 1) + x - 1, [1 + 2e-16]),
        (np.exp, [-60.0]),
        (lambda x: np.exp(-((x - 100) ** 2)), [0.0]),
        (lambda x: (x - 1) ** 2 + 1e-13, [1.0]),
        (lambda x: x + 1 + 0 * np.sqrt(x), [0.0]),
        (lambda x: x * np.nan, [1.0]),
    ],
    ids=["pole", "fading", "underflow", "near miss", "outside the domain", "NaN"],
)
def test_what_is_no_root_does_not_pass(f, x):
    assert passed(f, *x) is None


@pytest.mark.parametrize("y", [40.0, 100.0, 600.0])
@pytest.mark.parametrize("x", [1.0, 1 - 1e-16])
def test_a_wall_excuses_no_residual(x, y):
    root = passed(tank, x, y)
    assert root is None or root.values == pytest.approx([0.01038777, 0.04847627], abs=1e-5)


def test_a_jacobian_that_is_far_too_large_excuses_none():
    assert passed(lambda x: x - 2, 1.0, jac=lambda x: [[1e30]]) is None


@pytest.mark.parametrize("power", [2, 3])
def test_a_multiple_root_has_the_error_of_its_lost_digits(power):
    root = passed(lambda x: np.polyval(np.poly([0.7] * power), x), 0.71)
    assert not root.is_regular
    assert abs(root.values - 0.7) <= root.error < 100 * 1e-16 ** (1 / power)


def test_roots_on_the_edge_of_the_domain():
    root = passed(lambda x: [x[0] - x[0] ** 2.5, x[1] - 3 + x[0]], 1e-3, 3.1)
    assert root.values.tolist() == [0, 3]


@pytest.mark.parametrize("products", [False, True])
def test_a_buffer_has_four_roots_and_no_zero_mode(products):
    def f(x):
        H, OH, H2A, HA, A = x
        laws = np.array([H * HA / H2A - 10**-9.2, H * A / HA - 10**-12.5])
        if products:
            laws = [H * HA - 10**-9.2 * H2A, H * A - 10**-12.5 * HA]
        return [*laws, H * OH - 1e-14, 0.1 + H - OH - HA - 2 * A, H2A + HA + A - 0.006]

    found = find_solutions(System(size=5, f=f)).solutions
    assert [solution.zero_modes for solution in found] == [0] * 4
    assert max(s.values[0] for s in found) == pytest.approx(1.116494e-13, rel=1e-6, abs=0)
