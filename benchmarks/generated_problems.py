"""Seeded problems whose solutions, stability and special points are known by construction.

Each is built in natural variables y and q, and then disguised: its coordinates are turned and
moved, each unknown and each equation gets a unit, and the parameter is shifted and rescaled.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

from mpi4py import MPI  # noqa: F401

import numpy as np
import scipy.linalg
import ufl
from dolfinx import fem, mesh

from adaptive_newton_fem.problems import Problem, System

type Points = list[tuple[str, float]]  # the kind and the parameter, once for each special point


class Model(NamedTuple):
    """y′ + g(y, q) = 0. All its special points lie between q = 0.1 and q = 1."""

    size: int
    g: Callable[[np.ndarray, float], list]
    solutions: Callable[[float], list]
    points: Points
    branches: int | None = None
    is_positive: bool = False  # whether only y ≥ 0 is admissible


class Case(NamedTuple):
    name: str
    problem: Problem | System
    interval: tuple[float, float] | None  # None for a search
    points: Points
    branches: int | None
    # At some values of the parameter: each solution, or None for a field, and its growing modes.
    # A third entry counts its zero modes.
    solutions: dict[float, list[tuple]]
    natural: Callable[[np.ndarray], np.ndarray] = np.asarray  # y for x
    unit: float = 1.0  # of the parameter


def _both(square: float) -> list[float]:
    return [np.sqrt(square), -np.sqrt(square)] if square > 0 else []


def _real_roots(*coefficients: float) -> list[float]:
    roots = np.roots(coefficients)
    return list(roots[roots.imag == 0].real)


def _scalar(g: Callable, roots: Callable, points: Points, branches: int) -> Model:
    return Model(1, lambda y, q: [g(y[0], q)], lambda q: [[r] for r in roots(q)], points, branches)


def fold(a: float, gap: float) -> Model:
    return _scalar(lambda y, q: y * y - (q - a), lambda q: _both(q - a), [("fold", a)], 1)


def two_folds(a: float, gap: float) -> Model:
    w = 3 * (gap / 4) ** (2 / 3)
    return _scalar(
        lambda y, q: y**3 - w * y - (q - a - gap / 2),
        lambda q: _real_roots(1, 0, -w, a + gap / 2 - q),
        *([("fold", a), ("fold", a + gap)], 1),
    )


def pitchfork(a: float, gap: float) -> Model:
    return _scalar(
        lambda y, q: y * (y * y - (q - a)), lambda q: [0, *_both(q - a)], [("branch", a)], 2
    )


def broken_pitchfork(a: float, gap: float) -> Model:
    flaw = 2 * (gap / 3) ** 1.5
    return _scalar(
        lambda y, q: y**3 - (q - a) * y - flaw,
        lambda q: _real_roots(1, 0, a - q, -flaw),
        *([("fold", a + gap)], 2),
    )


def crossing(a: float, gap: float) -> Model:
    return _scalar(lambda y, q: y * (y - (q - a)), lambda q: [0, q - a], [("branch", a)], 2)


def crossing_beside_a_fold(a: float, gap: float) -> Model:
    c = np.sqrt(gap)
    return _scalar(
        lambda y, q: y * ((y - c) ** 2 - (q - a)),
        lambda q: [0, *(c + r for r in _both(q - a))],
        *([("fold", a), ("branch", a + gap)], 2),
    )


def two_pitchforks(a: float, gap: float) -> Model:
    """A loop that leaves the trivial branch and comes back."""
    return _scalar(
        lambda y, q: y * (y * y + (q - a) * (q - a - gap)),
        lambda q: [0, *_both(-(q - a) * (q - a - gap))],
        *([("branch", a), ("branch", a + gap)], 2),
    )


def isola(a: float, gap: float) -> Model:
    return _scalar(
        lambda y, q: (y + 1) * ((y - 0.5) ** 2 + (q - a) * (q - a - gap)),
        lambda q: [-1, *(0.5 + r for r in _both(-(q - a) * (q - a - gap)))],
        *([("fold", a), ("fold", a + gap)], 2),
    )


def _oscillator(growth: Callable[[float], float], points: Points) -> Model:
    def g(y: np.ndarray, q: float) -> list:
        damping = y[0] ** 2 + y[1] ** 2 - growth(q)
        return [damping * y[0] + 2 * y[1], damping * y[1] - 2 * y[0]]

    return Model(2, g, lambda q: [[0, 0]], points, 1)


def hopf(a: float, gap: float) -> Model:
    return _oscillator(lambda q: (q - a) / (1 + q * q), [("hopf", a)])


def two_hopf_points(a: float, gap: float) -> Model:
    points = [("hopf", a), ("hopf", a + gap)]
    return _oscillator(lambda q: (q - a) * (a + gap - q) / (1 + q * q), points)


def follower(a: float, gap: float) -> Model:
    return _scalar(lambda y, q: y + y**3 - q / a, lambda q: _real_roots(1, 0, 1, -q / a), [], 1)


NORMAL_FORMS = [
    *(fold, two_folds, pitchfork, broken_pitchfork, crossing, crossing_beside_a_fold),
    *(two_pitchforks, hopf, two_hopf_points),
]


def product(one: Model, other: Model) -> Model:
    """Two models side by side. Each point of one is repeated for each solution of the other."""
    points = [
        point
        for own, rest in ((one, other), (other, one))
        for point in own.points
        for _ in rest.solutions(point[1])
    ]
    is_single = not other.points and other.branches == 1
    return Model(
        one.size + other.size,
        lambda y, q: [*one.g(y[: one.size], q), *other.g(y[one.size :], q)],
        lambda q: [[*a, *b] for a in one.solutions(q) for b in other.solutions(q)],
        points,
        one.branches if is_single else None,
    )


def _drawn(random: np.random.Generator, forms: list, near: float | None = None) -> Model:
    gap, offset = 10 ** random.uniform(-3, -0.7, 2)
    a = random.uniform(0.2, 0.6) if near is None else near + offset
    return forms[random.integers(len(forms))](a, gap)


def normal_form(random: np.random.Generator) -> Model:
    return product(_drawn(random, NORMAL_FORMS), follower(0.7, 0))


def close_normal_forms(random: np.random.Generator) -> Model:
    first = _drawn(random, NORMAL_FORMS)
    return product(first, _drawn(random, NORMAL_FORMS, near=first.points[0][1]))


def isolas(random: np.random.Generator) -> Model:
    return product(_drawn(random, [isola]), _drawn(random, [follower, hopf]))


def lotka_volterra(random: np.random.Generator) -> Model:
    """Each set of species that are present has one equilibrium, which is linear in q."""
    size = int(random.integers(2, 4))
    competition = np.eye(size) + random.normal(0, 0.6, (size, size)) * (1 - np.eye(size))
    rates, trend = random.uniform(0.3, 1, size), random.normal(0, 1.5, size)
    subsets = [np.array(mask) for mask in itertools.product([False, True], repeat=size)]

    def equilibrium(present: np.ndarray, q: float) -> np.ndarray:
        y = np.zeros(size)
        y[present] = np.linalg.solve(competition[present][:, present], (rates + q * trend)[present])
        return y

    def g(y: np.ndarray, q: float) -> list:
        crowding = np.tensordot(competition, y, 1)
        return [y[i] * (crowding[i] - rates[i] - q * trend[i]) for i in range(size)]

    points = []
    for present in subsets:
        first, last = equilibrium(present, 0), equilibrium(present, 1)
        points += [("branch", q) for q in first[present] / (first - last)[present]]
        if present.sum() > 1:
            block = competition[present][:, present]
            points += _hopf_points(
                *(block * y[present, None] for y in (first, last - first)),
            )
    return Model(size, g, lambda q: [equilibrium(m, q) for m in subsets], points, len(subsets))


def _hopf_points(constant: np.ndarray, linear: np.ndarray) -> Points:
    """Where two eigenvalues of constant + q·linear are imaginary, and so add up to zero."""
    unit = np.eye(len(constant))
    pairs = itertools.combinations(unit, 2)
    skew = np.array([np.kron(a, b) - np.kron(b, a) for a, b in pairs])
    sums = [skew @ (np.kron(m, unit) + np.kron(unit, m)) @ skew.T for m in (constant, -linear)]
    roots = scipy.linalg.eigvals(*sums)
    return [
        ("hopf", q)
        for q in roots[np.isfinite(roots) & (roots.imag == 0)].real
        if any(abs(m.real) < 1e-6 * m.imag for m in np.linalg.eigvals(constant + q * linear))
    ]


def polynomial_roots(random: np.random.Generator) -> Model:
    """Polynomials with given roots, some of them close, in coordinates that are sheared."""
    size = int(random.integers(1, 4))
    gaps = [
        10 ** random.uniform(-3, 0.5, random.integers(1, 6 - size // 2 * 2)) for _ in range(size)
    ]
    roots = [random.uniform(-2, 0) + np.cumsum(own) for own in gaps]
    shear = random.normal(0, 0.5, size) * (np.arange(size) > 0)

    def g(y: np.ndarray, q: float) -> list:
        sheared = [y[i] - shear[i] * y[0] ** 2 for i in range(size)]
        return [np.prod([w - r for r in own], 0) for w, own in zip(sheared, roots, strict=True)]

    solutions = [np.array(w) + shear * w[0] ** 2 for w in itertools.product(*roots)]
    return Model(size, g, lambda q: solutions, [])


class Disguise(NamedTuple):
    """How a problem is dressed up. `PLAIN` leaves it as it is."""

    decades: float = 6  # the units lie within so many of 1
    shifts: bool = True
    widens: bool = True


PLAIN = Disguise(0, False, False)


def _interval(random: np.random.Generator, disguise: Disguise) -> tuple[tuple, float, float]:
    """The interval in q, and the offset and the unit in p = (q + offset)·unit."""
    ends = [(0.1, 1.0), (0.0, 2.0), (1e-3, 1e3), (-30.0, 50.0)][random.integers(4)]
    offset, exponent = random.choice([0, 0, -0.5, 7, -1000]), random.uniform(-1, 1)
    unit = 10 ** (exponent * disguise.decades)
    return ends if disguise.widens else (0.1, 1.0), offset * disguise.shifts, unit


def _growing(model: Model, y: np.ndarray, q: float) -> int:
    jacobian = np.array(model.g(np.array(y)[:, None] + 1e-100j * np.eye(model.size), q)).imag
    return int((np.linalg.eigvals(1e100 * jacobian).real < 0).sum())


def values_between(points: Points, low: float, high: float) -> list[float]:
    """One value between each two neighbouring special points."""
    marks = np.unique([low, high, *(q for _, q in points)])
    return list(marks[:-1] + np.diff(marks) / np.e)


def system(family: Callable, random: np.random.Generator, disguise: Disguise) -> Case:
    model = family(random)
    size, is_turned = model.size, random.random() < 0.6
    turn = np.linalg.qr(random.normal(size=(size, size)))[0]
    centre = random.normal(size=size) * (random.random() < 0.5)
    if not is_turned:
        turn, centre = np.eye(size), 0 * centre
    units, rows = 10 ** (disguise.decades * random.uniform(-1, 1, (2, size)))
    (low, high), offset, unit = _interval(random, disguise)

    def natural(x: np.ndarray) -> np.ndarray:
        return turn @ (x.T / units - centre).T

    def f(x: np.ndarray, p: float) -> np.ndarray:
        return ((turn.T @ np.array(model.g(natural(x), p / unit - offset))).T * rows).T

    points = [(kind, q) for kind, q in model.points if low < q < high]
    is_search = family is polynomial_roots
    solutions = {
        (q + offset) * unit: [(np.array(y), _growing(model, y, q)) for y in model.solutions(q)]
        for q in ([0.5] if is_search else values_between(points, low, high))
    }
    return Case(
        family.__name__,
        System(
            size=size,
            f=f,
            mass=rows / units,
            parameters={"p": next(iter(solutions))},
            admissible=natural if model.is_positive else None,
        ),
        None if is_search else ((low + offset) * unit, (high + offset) * unit),
        [(kind, (q + offset) * unit) for kind, q in points],
        *(model.branches, solutions, natural, unit),
    )


def _laplacian_eigenvalues(cells: int) -> np.ndarray:
    """Of linear elements on the unit interval, with zero ends."""
    cosines = np.cos(np.pi * np.arange(1, cells) / cells)
    return 6 * cells**2 * (1 - cosines) / (2 + cosines)


def reaction_diffusion(random: np.random.Generator, disguise: Disguise) -> Case:
    """Chafee and Infante's equation, or two species that oscillate, with the mesh's own onsets."""
    cells, oscillates = int(random.integers(16, 40)), random.random() < 0.5
    unit, *units = 10 ** (disguise.decades * random.uniform(-1, 1, 5))
    offset = random.choice([0, 7, -1000]) * disguise.shifts
    high, frequency = random.uniform(15, 110), random.uniform(5, 200)
    onsets = [q for q in _laplacian_eigenvalues(cells) if q < high]
    points = [("hopf" if oscillates else "branch", q) for q in onsets]
    solutions = {}
    for passed, q in enumerate(values_between(points, 1.0, high)):
        counts = [2 * passed] if oscillates else [passed, *2 * list(range(passed))]
        solutions[(q + offset) * unit] = [(None, count) for count in counts]
    names = ("a", "b", "first", "second", "unit", "offset", "frequency", "p")
    values = dict(zip(names, (*units, unit, offset, frequency, 0.0), strict=True))
    shape, residual = ((2,), _two_species) if oscillates else (None, _one_species)
    problem = Problem(
        space=lambda comm: fem.functionspace(
            mesh.create_unit_interval(comm, cells), ("P", 1, shape) if shape else ("P", 1)
        ),
        residual=residual,
        bcs=0.0,
        mass=_mass if oscillates else None,
        parameters=values,
    )
    return Case(
        "reaction_diffusion",
        problem,
        ((1 + offset) * unit, (high + offset) * unit),
        [(kind, (q + offset) * unit) for kind, q in points],
        1 if oscillates else 1 + len(onsets),
        solutions,
        unit=unit,
    )


def _one_species(u: fem.Function, v: ufl.Argument, **c: fem.Constant) -> ufl.Form:
    y, q = u / c["a"], c["p"] / c["unit"] - c["offset"]
    return c["first"] * (y.dx(0) * v.dx(0) + (y**3 - q * y) * v) * ufl.dx


def _two_species(u: fem.Function, v: ufl.Argument, **c: fem.Constant) -> ufl.Form:
    y, q = ufl.as_vector([u[0] / c["a"], u[1] / c["b"]]), c["p"] / c["unit"] - c["offset"]
    w = ufl.as_vector([v[0] * c["first"], v[1] * c["second"]])
    reaction = (ufl.dot(y, y) - q) * y + c["frequency"] * ufl.perp(y)
    return (ufl.dot(y.dx(0), w.dx(0)) + ufl.dot(reaction, w)) * ufl.dx


def _mass(u: fem.Function, v: ufl.Argument, **c: fem.Constant) -> ufl.Form:
    return (u[0] / c["a"] * v[0] * c["first"] + u[1] / c["b"] * v[1] * c["second"]) * ufl.dx


FAMILIES = [
    *(normal_form, close_normal_forms, polynomial_roots, lotka_volterra, isolas),
    *(normal_form, close_normal_forms, polynomial_roots, lotka_volterra, reaction_diffusion),
]


def drawn(seed: int, disguise: Disguise = Disguise()) -> Case:  # noqa: B008
    """The same seed gives the same problem under every disguise."""
    random, family = np.random.default_rng(seed), FAMILIES[seed % len(FAMILIES)]
    if family is reaction_diffusion:
        return reaction_diffusion(random, disguise)
    return system(family, random, disguise)
