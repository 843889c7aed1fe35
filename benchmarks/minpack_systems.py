"""The square systems of Moré, Garbow and Hillstrom (ACM TOMS 7, 1981), from MINPACK's 55 starts.

One run, Chebyquad with n = 8, has no root.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.chebyshev import chebvander

type Array = np.ndarray


def _grid(n: int) -> Array:
    return np.arange(1, n + 1) / (n + 1)


def _index(x: Array) -> Array:
    return np.arange(1, len(x) + 1)


def _neighbours(x: Array) -> tuple[Array, Array]:
    return np.r_[0, x[:-1]], np.r_[x[1:], 0]


def rosenbrock(x: Array) -> Array:
    return np.array([1 - x[0], 10 * (x[1] - x[0] ** 2)])


def powell_singular(x: Array) -> Array:
    a, b, c, d = x
    return np.array([a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2])


def powell_scaled(x: Array) -> Array:
    return np.array([1e4 * x[0] * x[1] - 1, np.exp(-x).sum() - 1.0001])


def wood(x: Array) -> Array:
    a, b = x[1] - x[0] ** 2, x[3] - x[2] ** 2
    return np.array(
        [
            -200 * x[0] * a - 1 + x[0],
            200 * a + 20.2 * (x[1] - 1) + 19.8 * (x[3] - 1),
            -180 * x[2] * b - 1 + x[2],
            180 * b + 20.2 * (x[3] - 1) + 19.8 * (x[1] - 1),
        ]
    )


def helix(x: Array) -> Array:
    turn = np.arctan(x[1] / x[0]) / 2 / np.pi + (x[0] < 0) / 2
    return np.array([10 * (x[2] - 10 * turn), 10 * (np.hypot(x[0], x[1]) - 1), x[2]])


def watson(x: Array) -> Array:
    t, k = np.arange(1, 30)[:, None] / 29, np.arange(len(x))
    value, slope = t**k, k * t ** (k - 1.0)
    s = value @ x
    f = (slope - 2 * s[:, None] * value).T @ (slope @ x - s**2 - 1)
    r = x[1] - x[0] ** 2 - 1
    f[:2] += x[0] * (1 - 2 * r), r
    return f


def chebyquad(x: Array) -> Array:
    k = _index(x)
    integrals = np.where(k % 2, 0, -1 / np.maximum(k**2 - 1, 1))
    return chebvander(2 * x - 1, len(x))[:, 1:].mean(0) - integrals


def brown(x: Array) -> Array:
    return np.r_[x[:-1] + x.sum() - len(x) - 1, x.prod() - 1]


def boundary(x: Array) -> Array:
    left, right = _neighbours(x)
    return 2 * x - left - right + (x + _grid(10) + 1) ** 3 / 242


def integral(x: Array) -> Array:
    t = _grid(len(x))
    kernel = np.minimum.outer(t, t) * (1 - np.maximum.outer(t, t))
    return x + t[0] / 2 * kernel @ (x + t + 1) ** 3


def trigonometric(x: Array) -> Array:
    return 10 + _index(x) * (1 - np.cos(x)) - np.sin(x) - np.cos(x).sum()


def varying(x: Array) -> Array:
    s = _index(x) @ (x - 1)
    return x - 1 + _index(x) * s * (1 + 2 * s**2)


def tridiagonal(x: Array) -> Array:
    left, right = _neighbours(x)
    return (3 - 2 * x) * x - left - 2 * right + 1


def banded(x: Array) -> Array:
    d = np.subtract.outer(_index(x), _index(x))
    return x * (2 + 5 * x**2) + 1 - ((d <= 5) & (d >= -1) & (d != 0)) @ (x * (1 + x))


# Each with its standard start, and how many of 1, 10 and 100 times that are run.
_SYSTEMS = [
    (rosenbrock, [-1.2, 1], 3),
    (powell_singular, [3, -1, 0, 1], 3),
    (powell_scaled, [0, 1], 2),
    (wood, [-3, -1, -3, -1], 3),
    (helix, [-1, 0, 0], 3),
    *[(watson, np.zeros(n), 2) for n in (6, 9)],
    *[(chebyquad, _grid(n), 3 if n < 8 else 1) for n in range(5, 10)],
    *[(brown, np.full(n, 0.5), 3 if n == 10 else 1) for n in (10, 30, 40)],
    (boundary, _grid(10) * (_grid(10) - 1), 3),
    *[(integral, _grid(n) * (_grid(n) - 1), 3) for n in (1, 10)],
    (trigonometric, np.full(10, 0.1), 3),
    (varying, 1 - np.arange(1, 11) / 10, 3),
    (tridiagonal, -np.ones(10), 3),
    (banded, -np.ones(10), 3),
]
RUNS: list[tuple[str, Callable[[Array], Array], Array]] = [
    (
        f"{f.__name__} {len(start)} ×{10**k}",
        f,
        10.0**k * (np.asarray(start, float) if np.any(start) or k == 0 else np.ones(len(start))),
    )
    for f, start, tries in _SYSTEMS
    for k in range(tries)
]
