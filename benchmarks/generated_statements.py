"""Seeded problems with known answers, stated by energies, names, scalars, periods and margins.

Units, lengths and meshes are drawn. The onsets are those of linear elements, in closed form.
"""

from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.io.gmsh import MeshData, PhysicalGroup
from generated_problems import Case, Disguise, Model, system, values_between

from adaptive_newton_fem.problems import Problem

type Counts = list[tuple[int, int]]  # the growing modes and the zero modes of each solution


def _line(cells: int, length: float) -> Callable[[MPI.Comm], MeshData]:
    def made(comm: MPI.Comm) -> MeshData:
        domain = mesh.create_interval(comm, cells, [0, length])
        ends = mesh.locate_entities_boundary(domain, 0, lambda x: x[0] < np.inf)
        groups = {"ends": PhysicalGroup(0, 7)}
        return MeshData(domain, None, mesh.meshtags(domain, 0, ends, 7), None, None, groups)

    return made


def _natural(u: Any, c: dict[str, fem.Constant]) -> tuple[Any, Any, Any]:
    """The field, its slope and the parameter, without units."""
    return u / c["a"], u.dx(0) / c["a"] * c["length"], c["p"] / c["unit"] - c["offset"]


def _double_well(u: Any, **c: fem.Constant) -> ufl.Form:
    y, slope, q = _natural(u, c)
    square = ufl.inner(y, y)
    return c["factor"] * (ufl.inner(slope, slope) / 2 + square**2 / 4 - q * square / 2) * ufl.dx


def _with_a_multiplier(u: Any, v: Any, mu: Any, **c: fem.Constant) -> ufl.Form:
    y, slope, q = _natural(u, c)
    return c["factor"] * (slope * v.dx(0) * c["length"] + (y**3 - q * y - mu / c["b"]) * v) * ufl.dx


def _logistic(u: Any, v: Any, **c: fem.Constant) -> ufl.Form:
    y, slope, q = _natural(u, c)
    return c["factor"] * (slope * v.dx(0) * c["length"] + (y - q) * y * v) * ufl.dx


def _case(
    name: str,
    random: np.random.Generator,
    disguise: Disguise,
    waves: np.ndarray,
    counts: Callable[[int], Counts],
    **statement: Any,
) -> Case:
    """One branch leaves zero at each of the `waves` but the last, in half waves along the line.

    `counts` describes the solutions beyond so many onsets.
    """
    cells = int(random.integers(28, 48))
    unit, length, a, b, factor = 10 ** (disguise.decades * random.uniform(-1, 1, 5))
    offset, cosines = random.choice([0, 7, -1000]) * disguise.shifts, np.cos(np.pi * waves / cells)
    *onsets, beyond = 6 * cells**2 * (1 - cosines) / (2 + cosines)
    low, high = -3.0, onsets[-1] + random.uniform(0.1, 0.6) * (beyond - onsets[-1])
    points = [("branch", q) for q in onsets]
    values = dict(unit=unit, length=length, a=a, b=b, factor=factor, offset=offset, p=0.0)
    return Case(
        name,
        Problem(mesh=_line(cells, length), parameters=values, **statement),
        ((low + offset) * unit, (high + offset) * unit),
        [(kind, (q + offset) * unit) for kind, q in points],
        1 + len(onsets),
        {
            (q + offset) * unit: [(None, *own) for own in counts(passed)]
            for passed, q in enumerate(values_between(points, low, high))
        },
        unit=unit,
    )


def sliding_patterns(random: np.random.Generator, disguise: Disguise) -> Case:
    """Allen and Cahn's equation on a ring. A pattern of k waves has 2k − 1 growing modes."""

    def counts(passed: int) -> Counts:
        flat = [(max(2 * passed - 1, 0), 0), *[(0, 0)] * (2 * bool(passed))]
        return flat + [(2 * k - 1, 1) for k in range(1, passed)]

    waves = 2 * np.arange(random.integers(3, 5))
    return _case(
        "sliding_patterns", random, disguise, waves, counts, energy=_double_well, periodic=[0]
    )


def turning_phases(random: np.random.Generator, disguise: Disguise) -> Case:
    """A complex field between walls. A state with k nodes has 2k growing modes."""

    def counts(passed: int) -> Counts:
        return [(2 * passed, 0), *((2 * k, 1) for k in range(passed))]

    statement = {"energy": _double_well, "shape": (2,), "bcs": {"ends": 0.0}}
    waves = np.arange(1, random.integers(3, 5))
    return _case("turning_phases", random, disguise, waves, counts, **statement)


def fixed_means(random: np.random.Generator, disguise: Disguise) -> Case:
    """The mean is held at zero, by a condition with either sign and a unit of its own."""

    def counts(passed: int) -> Counts:
        return [(passed, 0), *2 * [(k, 0) for k in range(passed)]]

    sign = random.choice([-1, 1])
    form = random.choice([{"energy": _double_well}, {"residual": _with_a_multiplier}])
    scalars = {"mu": lambda u, b: sign * b * u * ufl.dx}
    waves = np.arange(1, random.integers(3, 5))
    return _case("fixed_means", random, disguise, waves, counts, scalars=scalars, **form)


def populations(random: np.random.Generator, disguise: Disguise) -> Case:
    """Of the two halves of the logistic equation's first branch, one is negative."""

    def counts(passed: int) -> Counts:
        return [(passed, 0), *[(0, 0)] * passed]

    statement = {"residual": _logistic, "bcs": {7: 0.0}, "admissible": lambda u: u}
    return _case("populations", random, disguise, np.array([1, 2]), counts, **statement)


def food_chains(random: np.random.Generator) -> Model:
    """The prey arrives at a and its predator at b, both on the edge of the admissible set."""
    a, b = random.uniform(0.15, 0.4), random.uniform(0.45, 0.9)
    return Model(
        2,
        lambda y, q: [y[0] * (y[0] + y[1] - q + a), y[1] * (b - a - y[0])],
        lambda q: [[0, 0], *[[q - a, 0]] * int(q > a), *[[b - a, q - b]] * int(q > b)],
        [("branch", a), ("branch", b)],
        3,
        is_positive=True,
    )


FAMILIES = [sliding_patterns, turning_phases, fixed_means, populations, food_chains]


def drawn(seed: int, disguise: Disguise = Disguise()) -> Case:  # noqa: B008
    random, family = np.random.default_rng(seed), FAMILIES[seed % len(FAMILIES)]
    return system(family, random, disguise) if family is food_chains else family(random, disguise)
