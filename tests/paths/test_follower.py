"""The follower on paths that are known in closed form."""

from itertools import islice

import numpy as np
import pytest

from adaptive_newton_fem.numerics.dense import DenseJacobian
from adaptive_newton_fem.numerics.unknowns import Unknowns
from adaptive_newton_fem.paths.corrector import Corrector, Tolerances
from adaptive_newton_fem.paths.follower import Follower
from adaptive_newton_fem.paths.points import Ending
from adaptive_newton_fem.paths.special_points import BranchPoints, Folds

CAREFUL, HASTY = Tolerances(), Tolerances(miss=0.2, turn=0.6, correction=1e-5, verifies=False)


class ArrayPath:
    def __init__(self, residual, jacobian, size):
        self.residual, self.unknowns = residual, Unknowns(np.arange(size))
        self.jacobian = lambda x, s: DenseJacobian(np.atleast_2d(jacobian(x, s)).astype(float))


def follower_of(path, span, stop, pace=CAREFUL, most_factorisations=np.inf):
    corrector = Corrector(path, lambda s: span / 10, pace, most_factorisations)
    tests = [BranchPoints(corrector, is_quadratic=False), Folds()] * pace.verifies
    follower = Follower(corrector, 1e-12 * span, [stop], tests)
    follower.corrector = corrector
    return follower


def follow(residual, jacobian, x, s, to, **options):
    """The points up to s = `to`, and the follower."""
    x = np.atleast_1d(x).astype(float)
    follower, points = (
        follower_of(ArrayPath(residual, jacobian, x.size), abs(to - s), to, **options),
        [],
    )
    with np.errstate(all="ignore"):
        for point in islice(follower.follow(follower.start(x, s, to)), 500):
            points.append(point)
            if point.s == to:
                break
    assert points
    return points, follower


def cubic(width=1.0, x_unit=1.0, s_unit=1.0, offset=0.0, **options):
    """s = y³ − width·y from y = −2 to 2, with x = (y + offset)·x_unit."""
    end = (8 - 2 * width) * s_unit
    return follow(
        lambda x, s: (y := x / x_unit - offset) ** 3 - width * y - s / s_unit,
        lambda x, s: (3 * (x / x_unit - offset) ** 2 - width) / x_unit,
        *((offset - 2.0) * x_unit, -end, end),
        **options,
    )


@pytest.mark.parametrize("width", [2.0, 1.0, 0.1, 1e-2, 1e-3])
def test_both_folds_are_found_however_close(width):
    points, _ = cubic(width)
    folds = [point.s for point in points if point.turns]
    assert folds == pytest.approx(2 * (width / 3) ** 1.5 * np.array([1, -1]), abs=1e-8)
    assert (np.diff([point.x[0] for point in points]) > 0).all()


@pytest.mark.parametrize("pace", [CAREFUL, HASTY])
@pytest.mark.parametrize("units", [(1e6, 1, 0), (1e-6, 1e6, 0), (1, 1e-6, 0), (1, 1, 300)])
def test_units_do_not_matter(units, pace):
    (plain, _), (points, _) = cubic(pace=pace), cubic(1.0, *units, pace=pace)
    assert len(points) == pytest.approx(len(plain), abs=2 if pace.verifies or not units[2] else 10)
    assert points[-1].x[0] / units[0] - units[2] == pytest.approx(2, abs=1e-5)


@pytest.mark.parametrize("flaw", [1e-2, 1e-4, -1e-6, 0.0])
def test_it_keeps_to_its_path_where_another_comes_close(flaw):
    points, _ = follow(
        lambda x, s: np.array([x[0] - s, x[1] ** 3 + (1 - x[0]) * x[1] - flaw]),
        lambda x, s: [[1, 0], [-x[1], 3 * x[1] ** 2 + 1 - x[0]]],
        *(np.array([0, flaw]), 0.0, 2.0),
    )
    assert points[-1].x == pytest.approx([2, np.sign(flaw)], abs=0.01)


def test_a_loop_closes():
    points, follower = follow(lambda x, s: x**2 + s**2 - 1, lambda x, s: 2 * x, 0.8, 0.6, 3.0)
    assert follower.ending is Ending.CLOSED
    assert points[-1].x == pytest.approx([0.8])
    assert min(point.s for point in points) < -0.95


def test_it_ends_at_the_edge_of_the_domain():
    points, follower = follow(
        lambda x, s: x - (1 - s) ** 1.5 * np.ones(1) if s <= 1 else x * np.nan,
        lambda x, s: 1.0,
        1.0,
        0.0,
        2.0,
    )
    assert follower.ending is Ending.UNDEFINED
    assert points[-1].s == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("stiffness", [0.02, 50.0, -0.5])
def test_corners_are_taken(stiffness):
    """A spring whose stiffness changes at x = 1, and changes back at x = 2."""
    points, _ = follow(
        lambda x, s: x + (stiffness - 1) * (np.clip(x, 1, 2) - 1) - s,
        lambda x, s: np.where((x > 1) & (x < 2), stiffness, 1.0),
        *(0.0, 0.0, stiffness + 3),
    )
    assert points[-1].x == pytest.approx([4])


@pytest.mark.parametrize(
    ("force", "end"), [(lambda s: 0, 0), (lambda s: s**2, 4), (lambda s: max(s - 1, 0), 1)]
)
def test_a_path_may_start_at_rest(force, end):
    points, _ = follow(lambda x, s: x - force(s), lambda x, s: 1.0, 0.0, 0.0, 2.0)
    assert (points[-1].s, points[-1].x[0]) == (2, pytest.approx(end))


@pytest.mark.parametrize("start", [0.0, 0.3, -1.7, 1.234])
def test_a_path_of_rounding_errors_is_followed(start):
    points, _ = follow(
        lambda x, s: (x + s + 0.1) - s - 0.1 + 1e-3 * x + x**3,
        lambda x, s: 1.001 + 3 * x**2,
        0.0,
        start,
        2.0,
    )
    assert points[-1].s == 2
    assert abs(points[-1].x[0]) < 1e-12
    assert len(points) < 60


def test_factorisations_are_bounded():
    _, follower = cubic(most_factorisations=5)
    assert (follower.corrector.factorisations, follower.ending) == (5, Ending.SPENT)


@pytest.mark.parametrize("seed", range(24))
def test_no_path_makes_it_raise_or_give_a_false_point(seed):
    """The paths f(x) = s·f(x₀) of random systems, in wild units and from starts of any quality."""
    random = np.random.default_rng(seed)
    linear, mixed = random.normal(size=(2, 3, 3))
    unit, start = 10.0 ** random.integers(-30, 30), random.normal(size=3)
    start *= 10.0 ** random.choice([-300, -17, 0, 0, 1])

    def f(y):
        return linear @ y + np.exp(mixed @ y) - 1 + abs(y[::-1]) * (seed % 2)

    def jacobian(x, s):
        corner = np.diag(np.sign(x))[::-1] * (seed % 2)
        return (linear + np.exp(mixed @ x / unit)[:, None] * mixed + corner) / unit

    path = ArrayPath(lambda x, s: f(x / unit) - s * f(start), jacobian, 3)
    follower = follower_of(path, 1.0, 0.0, most_factorisations=100)
    with np.errstate(all="ignore"):
        first = follower.start(start * unit, 1.0, 0.0)
        points = list(islice(follower.follow(first), 100)) if first else []
    # A start on a corner of |y| has no Jacobian, and that is said.
    assert len(points) > 3 or (seed % 2 and abs(start).max() < 1e-16 and follower.ending)
    for point in points:
        terms = abs(jacobian(point.x, 0)) @ abs(point.x) + abs(f(start)) * (1 + abs(point.s))
        assert (abs(path.residual(point.x, point.s)) <= 1e-9 * terms.max() + 1e-14).all()
