"""The families of problems that `drawn_problems` draws from, each in random units."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from itertools import count
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from ufl import dot, inner, sym
from ufl.core.expr import Expr
from user_problems import Where, _at, _origin, _space, _walls, ds, dx

type Values = float | Callable[[np.ndarray], np.ndarray]
type Random = np.random.Generator

_lumped = ufl.dx(metadata={"quadrature_rule": "vertex", "quadrature_degree": 1})


def decades(random: Random, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def pick[T](random: Random, choices: Sequence[T]) -> T:
    return choices[random.integers(len(choices))]


def weighted[T](random: Random, weights: dict[T, float]) -> T:
    shares = np.array(list(weights.values()), float)
    return list(weights)[random.choice(len(shares), p=shares / shares.sum())]


# The problems


class Field(NamedTuple):
    """One physical quantity, with its entries in `function.x.array`, ghosts included."""

    function: fem.Function
    entries: np.ndarray
    points: np.ndarray
    components: np.ndarray
    unit: float

    def evaluate(self, values: Values) -> np.ndarray:
        """Values given without units, as a number or a function of x, at the entries."""
        table = np.atleast_2d(values(self.points) if callable(values) else values)
        table = np.broadcast_to(table, (self.components.max() + 1, self.entries.size))
        return self.unit * table[self.components, np.arange(self.entries.size)]

    def keys(self) -> np.ndarray:
        """Integers that name the entries in the same way on any number of ranks."""
        x, y = np.floor(1e6 * self.points[:2] + 0.123).astype(np.int64)
        return (x * 10**8 + y) * 2 + self.components


class Model:
    """A drawn problem. Its family writes it without units, and this class puts them in."""

    def __init__(self, seed: int, comm: MPI.Comm) -> None:
        self.comm, self.random = comm, np.random.default_rng([seed, 0])
        self.family = pick(self.random, list(FAMILIES))
        self.difficulty = self.random.uniform()
        self.has_units = self.random.uniform() < 0.6
        self.length = self._unit(1e-7, 1e4)
        self.sign = -1.0 if self.random.uniform() < 0.08 else 1.0
        self.drawn: dict[str, Any] = {}
        self.fields: list[Field] = []
        self.bcs: list[fem.DirichletBC] = []
        self.boundary_data: list[tuple[fem.Function, fem.Function, np.ndarray]] = []
        # A family may change these.
        self.picard: ufl.Form | None = None
        self.is_symmetric = self.is_saddle = False
        self.chance_of_no_load = 0.05
        self.typical_size = 1.0
        self.rest: list[Values] = [0.0, 0.0]
        self.good_start: list[Values] | None = None
        self.F = FAMILIES[self.family](self)
        self.load_factor = float(self.random.uniform() >= self.chance_of_no_load)
        self.set_load(self.load_factor)

    def _unit(self, low: float, high: float) -> float:
        return decades(self.random, low, high) if self.has_units else 1.0

    def chance(self, name: str, probability: float) -> bool:
        self.drawn[name] = bool(self.random.uniform() < probability)
        return self.drawn[name]

    def graded(self, easy: float, hard: float) -> float:
        """A number between the two, which follows the difficulty loosely."""
        share = np.clip(self.difficulty + 0.2 * self.random.normal(), 0, 1)
        return float(easy * (hard / easy) ** share)

    def constant(self, name: str, value: float) -> Expr:
        self.drawn[name] = float(value)
        return self.number(value)

    def number(self, value: float) -> Expr:
        # UFL orders separate Constants by their serial numbers as text, which would recompile.
        index = next(self._free_numbers)
        self._numbers.value[index] = value
        return self._numbers[index]

    def unknowns(
        self, cells: tuple[int, int], *parts: Any, width: float = 1.0, may_be_list: bool = False
    ) -> list[Expr]:
        """Make a width × 1 mesh with Lagrange parts. Returns the unknowns, then their tests."""
        self.drawn["cells"] = f"{cells[0]}×{cells[1]}"
        domain = mesh.create_rectangle(self.comm, [[0, 0], [width, 1]], cells)
        layouts = ["mixed", None, "mpi", "nest"] if may_be_list else ["mixed"]
        layout = pick(self.random, layouts)
        self.is_list, self.kind = layout != "mixed", None if layout == "mixed" else layout
        groups = [[part] for part in parts] if self.is_list else [parts]
        self.functions = [fem.Function(_space(domain, *group)) for group in groups]
        self._numbers, self._free_numbers = fem.Constant(domain, np.zeros(16)), count()
        self.load, self._length = self.number(1.0), self.number(self.length)
        self.equation_units, unknowns, tests = [], [], []
        for function, group in zip(self.functions, groups, strict=True):
            V = function.function_space
            spaces = [V.sub(i) for i in range(len(group))] if group[1:] else [V]
            pieces = ufl.split(function) if group[1:] else [function]
            arguments = ufl.TestFunctions(V) if group[1:] else [ufl.TestFunction(V)]
            for space, piece, argument in zip(spaces, pieces, arguments, strict=True):
                self.fields.append(_field(function, space, self._unit(1e-10, 1e10)))
                self.equation_units.append(self.sign * self._unit(1e-12, 1e12))
                unknowns.append(piece * self.number(1 / self.fields[-1].unit))
                tests.append(argument * self.number(self.equation_units[-1]))
        domain.geometry.x[:] *= self.length
        self.x = ufl.SpatialCoordinate(domain) / self._length
        return unknowns + tests

    def square(self, most: int = 20) -> tuple[int, int]:
        n = int(self.random.integers(4, most + 1))
        return n, n

    def grad(self, f: Expr) -> Expr:
        return self._length * ufl.grad(f)

    def on_boundary(self, integrand: Expr) -> ufl.Form:
        return self._length * integrand * ds

    def fix(self, index: int, where: Where, values: Values = 0.0, axis: int | None = None) -> None:
        """A Dirichlet condition on a field or one of its components. It grows with the load."""
        field = self.fields[index]
        chosen = where(field.points) & (True if axis is None else field.components == axis)
        data = fem.Function(field.function.function_space)
        data.x.array[field.entries] = field.evaluate(values)
        self.boundary_data.append((field.function, data, data.x.array.copy()))
        entries = np.sort(field.entries[chosen]).astype(np.int32)
        # This form takes single entries, so it serves for components and subspaces alike.
        self.bcs.append(fem.dirichletbc(data, [entries, entries], data.function_space))

    def set_load(self, factor: float) -> None:
        self._numbers.value[0] = factor
        for _, data, full in self.boundary_data:
            data.x.array[:] = factor * full

    @cached_property
    def _places(self) -> list[np.ndarray]:
        """Where each field's entries lie in the vector of `read` and `write`."""
        places, start = [], 0
        for field in self.fields:
            keys = np.unique(np.concatenate(self.comm.allgather(field.keys())))
            places.append(start + np.searchsorted(keys, field.keys()))
            start += keys.size
        return places

    def gathered(self, arrays: Sequence[np.ndarray]) -> np.ndarray:
        """One array for each field, as a whole vector in an order that ignores the ranks."""
        shares = self.comm.allgather((np.concatenate(self._places), np.concatenate(arrays)))
        places, values = map(np.concatenate, zip(*shares, strict=True))
        whole = np.empty(places.max() + 1, values.dtype)
        whole[places] = values
        return whole

    def read(self) -> np.ndarray:
        return self.gathered([field.function.x.array[field.entries] for field in self.fields])

    def write(self, whole: np.ndarray) -> None:
        for field, places in zip(self.fields, self._places, strict=True):
            field.function.x.array[field.entries] = whole[places]

    def evaluate(self, values: Sequence[Values]) -> np.ndarray:
        return self.gathered([f.evaluate(v) for f, v in zip(self.fields, values, strict=False)])


def _field(function: fem.Function, space: fem.FunctionSpace, unit: float) -> Field:
    alone, entries = space.collapse() if space.component() else (space, None)
    block = alone.dofmap.index_map_bs
    points = np.repeat(alone.tabulate_dof_coordinates(), block, axis=0).T
    order = np.arange(points.shape[1])
    entries = order if entries is None else np.ravel(entries)
    return Field(function, entries, points, order % block, unit)


def _bump(x: np.ndarray) -> np.ndarray:
    return np.sin(np.pi * x[0]) * np.sin(np.pi * x[1])


def _semilinear(m: Model, reaction: Callable[[Expr], Expr], wall: float) -> ufl.Form:
    """−Δu + reaction(u) = 0 with u = `wall` on the left, on a square or as a thin layer."""
    is_layer = m.chance("layer", 0.3)
    u, v = m.unknowns((int(m.random.integers(20, 200)), 1) if is_layer else m.square(), 1)
    m.drawn["wall"], m.is_symmetric = wall, True
    m.fix(0, _at(0, 0, 1) if is_layer else _walls, lambda x: wall * (x[0] < 1e-9))
    return (dot(m.grad(u), m.grad(v)) + reaction(u) * v) * dx


def cubic(m: Model) -> ufl.Form:
    def reaction(u: Expr) -> Expr:
        wells = m.constant("wells", pick(m.random, [0, 1]))
        source = m.load * m.constant("source", m.graded(0.1, 100))
        return m.constant("rate", m.graded(0.1, 1e4)) * (u**3 - wells * u) - source

    return _semilinear(m, reaction, pick(m.random, [0.0, 1.0, m.graded(0.1, 100)]))


def sinh(m: Model) -> ufl.Form:
    def reaction(u: Expr) -> Expr:
        return m.constant("rate", m.graded(0.1, 100)) * ufl.sinh(u)

    return _semilinear(m, reaction, m.graded(0.5, 120))


def exponential(m: Model) -> ufl.Form:
    """Ignition. Without saturation, a high rate has no solution."""

    def reaction(u: Expr) -> Expr:
        saturation = m.constant("saturation", pick(m.random, [0, 0, 0.2, 0.3]))
        return -m.load * m.constant("rate", m.graded(0.5, 12)) * ufl.exp(u / (1 + saturation * u))

    return _semilinear(m, reaction, 0.0)


def arctan(m: Model) -> ufl.Form:
    def reaction(u: Expr) -> Expr:
        switch = ufl.atan(m.constant("slope", m.graded(1, 300)) * (u - m.load * m.x[0]))
        return m.constant("rate", m.graded(1, 1e4)) * switch

    return _semilinear(m, reaction, m.graded(0.1, 10))


def _diffusion(m: Model, u: Expr, v: Expr, conductivity: Expr, source: Expr) -> ufl.Form:
    trial = ufl.TrialFunction(m.functions[0].function_space) * m.number(1 / m.fields[0].unit)
    m.picard = conductivity * dot(m.grad(trial), m.grad(v)) * dx
    return (conductivity * dot(m.grad(u), m.grad(v)) - m.load * source * v) * dx


def quasilinear(m: Model) -> ufl.Form:
    u, v = m.unknowns(m.square(), 1)
    is_exponential = m.chance("exponential", 0.5)
    growth = m.constant("growth", m.graded(0.1, 10) * is_exponential)
    square = m.constant("square", m.graded(0.1, 1e3) * (not is_exponential))
    m.fix(0, _at(0, 0, 1), lambda x: x[0])
    source = m.constant("source", m.graded(0.1, 100))
    return _diffusion(m, u, v, ufl.exp(growth * u) + square * u**2, source)


def p_laplace(m: Model) -> ufl.Form:
    u, v = m.unknowns(m.square(), 1)
    p = m.constant("p", m.graded(1.9, 1.2) if m.random.uniform() < 0.4 else m.graded(2.2, 8))
    slope = m.constant("smoothing", m.graded(0.1, 1e-10)) + dot(m.grad(u), m.grad(u))
    m.fix(0, _walls)
    m.is_symmetric, m.good_start, m.typical_size = True, [lambda x: 0.2 * _bump(x)], 0.3
    return _diffusion(m, u, v, slope ** (p / 2 - 1), m.constant("source", m.random.uniform(2, 10)))


def minimal_surface(m: Model) -> ufl.Form:
    """A soap film. Under a pressure of over about 4 there is no solution."""
    u, v = m.unknowns(m.square(), 1)
    m.drawn["height"] = height = m.graded(0.05, 5)
    m.fix(0, _walls, lambda x: height * np.sin(2 * np.pi * x[0] + x[1]))
    m.is_symmetric = True
    pressure = m.constant("pressure", m.graded(0.3, 6) * pick(m.random, [0, 1]))
    return _diffusion(m, u, v, 1 / ufl.sqrt(1 + dot(m.grad(u), m.grad(u))), pressure)


def radiation(m: Model) -> ufl.Form:
    """A heated body that only radiates. At zero the Jacobian is singular."""
    u, v = m.unknowns(m.square(), 1)
    m.is_symmetric, m.rest = True, [1.0]
    source = m.load * m.constant("source", m.graded(0.1, 1e4)) * m.x[0]
    loss = m.constant("emission", decades(m.random, 1e-3, 1e3)) * (u**4 - 1)
    return (dot(m.grad(u), m.grad(v)) - source * v) * dx + m.on_boundary(loss * v)


def pure_neumann(m: Model) -> ufl.Form:
    """No value is pinned. With an imbalance there is no solution."""
    u, v = m.unknowns(m.square(), 1)
    m.is_symmetric = True
    imbalance = m.constant("imbalance", decades(m.random, 1e-3, 1) * (m.random.uniform() < 0.25))
    source = m.constant("source", m.graded(1, 1e4)) * (m.x[0] + m.x[1] - 1 + imbalance)
    return _diffusion(m, u, v, 1 + dot(m.grad(u), m.grad(u)), source)


def porous_medium(m: Model) -> ufl.Form:
    """One implicit step of a front that enters a dry or damp medium."""
    u, v = m.unknowns((int(m.random.integers(10, 60)), 2), 1)
    m.rest = [pick(m.random, [0.0, 0.01, 0.3])]
    m.fix(0, _at(0, 0), 1.0)
    flux = m.constant("dt", m.graded(1e-4, 1)) * u**2 * m.grad(u)
    return (u - m.constant("old", m.rest[0])) * v * _lumped + dot(flux, m.grad(v)) * dx


def _cantilever(m: Model, energy: Callable[[Expr], Expr]) -> ufl.Form:
    """A hyperelastic strip under its weight, or with its end moved."""
    width = pick(m.random, [1.0, 3.0, 8.0])
    u, v = m.unknowns((int(m.random.integers(4, 11)), 3), (2, 2), width=width)
    m.drawn["width"], m.is_symmetric, m.chance_of_no_load, m.typical_size = width, True, 0.2, 0.03
    m.fix(0, _at(0, 0))
    if is_moved := m.chance("moved", 0.35):
        m.drawn["strain"] = strain = m.graded(0.01, 1) * pick(m.random, [1, 1, -0.4])
        m.fix(0, _at(0, width), lambda x: [strain * x[0], 0.2 * strain * x[0]])
    weight = m.constant("weight", m.graded(0.01, 20) / width**2 * (not is_moved))
    deformation = ufl.variable(ufl.Identity(2) + m.grad(u))
    stress = ufl.diff(energy(deformation), deformation)
    return (inner(stress, m.grad(v)) + m.load * weight * v[1]) * dx


def neo_hookean(m: Model) -> ufl.Form:
    def energy(F: Expr) -> Expr:
        ln = ufl.ln(ufl.det(F))
        return inner(F, F) / 2 - ln + m.constant("lambda", m.graded(1, 3e3)) / 2 * ln**2

    return _cantilever(m, energy)


def fibre_reinforced(m: Model) -> ufl.Form:
    """At rest its residual is rounding error, not zero."""

    def energy(F: Expr) -> Expr:
        angle = m.constant("angle", m.random.uniform(0, np.pi))
        J, fibre = ufl.det(F), F * ufl.as_vector([ufl.cos(angle), ufl.sin(angle)])
        matrix = 0.7 * (inner(F, F) + 1) / J ** (2 / 3) + 11 * (J - 1) ** 2
        return matrix + m.constant("fibres", m.graded(0.3, 300)) * (dot(fibre, fibre) - 1) ** 2

    return _cantilever(m, energy)


def _contact(m: Model, is_free: bool) -> ufl.Form:
    """An elastic block over a rigid parabola, pushed by its top or, if free, by its weight."""
    u, v = m.unknowns(m.square(14), (1, 2))
    m.is_symmetric = True
    gap = m.graded(1e-3, 100) * pick(m.random, [1, 1, 1, 0, -0.01]) * (1 if is_free else 0.01)
    if is_free:
        m.fix(0, _at(0, 0), axis=0)
        m.good_start = [lambda x: [0 * x[0], 0 * x[0] - gap - 0.5]]
    else:
        m.fix(0, _at(1, 1), lambda x: [0 * x[0], 0 * x[0] - 1.5])
    strain = sym(m.grad(u))
    stress = 2 * strain + 1.5 * ufl.tr(strain) * ufl.Identity(2)
    distance = m.constant("gap", gap) + m.constant("curvature", m.graded(0.3, 10)) * m.x[0] ** 2
    push = m.constant("penalty", m.graded(10, 1e7)) * ufl.max_value(-distance - u[1], 0)
    F = (inner(stress, m.grad(v)) + m.load * m.number(is_free) * v[1]) * dx
    return F - m.on_boundary(ufl.conditional(m.x[1] < 1e-9, push, 0) * v[1])


def plasticity(m: Model) -> ufl.Form:
    """Deformation theory with a yield strain of 1. Without hardening, a weight can be too much."""
    u, v = m.unknowns(m.square(14), (1, 2), width=2.0)
    m.is_symmetric = True
    m.fix(0, _at(0, 0))
    if is_moved := m.chance("moved", 0.6):
        m.drawn["pull"] = pull = m.graded(1, 100)
        m.fix(0, _at(0, 2), pull, axis=int(m.random.integers(2)))
    weight = m.constant("weight", m.graded(0.05, 1) * (not is_moved))
    hardening = m.constant("hardening", m.graded(0.3, 1e-3) * (m.random.uniform() < 0.85))
    strain = sym(m.grad(u))
    size = ufl.sqrt(inner(ufl.dev(strain), ufl.dev(strain)) + 1e-30)
    modulus = ufl.conditional(size > 1, (1 - hardening) / size + hardening, 1)
    stress = 1.7 * ufl.tr(strain) * ufl.Identity(2) + modulus * ufl.dev(strain)
    return (inner(stress, m.grad(v)) + m.load * weight * v[1]) * dx


def navier_stokes(m: Model) -> ufl.Form:
    """The lid-driven cavity."""
    u, p, v, q = m.unknowns(m.square(7), (2, 2), 1)
    m.is_saddle = True
    m.fix(0, _walls, lambda x: [16 * (x[0] * (1 - x[0])) ** 2 * (x[1] > 1 - 1e-9), 0 * x[0]])
    if m.chance("pinned", 0.5):
        m.fix(1, _origin)
    viscosity = m.constant("viscosity", m.graded(1, 3e-4))

    def oseen(w: Expr, r: Expr) -> ufl.Form:
        momentum = viscosity * inner(m.grad(w), m.grad(v)) + dot(m.grad(w) * u, v)
        return (momentum - r * ufl.tr(m.grad(v)) - q * ufl.tr(m.grad(w))) * dx

    trials = ufl.TrialFunctions(m.functions[0].function_space)
    m.picard = oseen(*(t * m.number(1 / f.unit) for t, f in zip(trials, m.fields, strict=True)))
    return oseen(u, p)


def _system(m: Model, *equations: Expr) -> ufl.Form | list[ufl.Form]:
    return [e * dx for e in equations] if m.is_list else sum(equations) * dx


def cahn_hilliard(m: Model) -> ufl.Form | list[ufl.Form]:
    """One implicit step from ripples. A long step has many roots."""
    c, mu, a, b = m.unknowns(m.square(16), 1, 1, may_be_list=True)
    mean, ripple = m.random.uniform(0.3, 0.7), m.graded(0.01, 0.3)
    m.rest, m.typical_size = [lambda x: mean + ripple * np.cos(9 * x[0]) * np.cos(7 * x[1]), 0], 0.3
    waves = m.load * m.constant("ripple", ripple) * ufl.cos(9 * m.x[0]) * ufl.cos(7 * m.x[1])
    flux = m.constant("dt", m.graded(1e-6, 1e-3)) * m.grad(mu)
    return _system(
        m,
        (c - m.constant("mean", mean) - waves) * a + dot(flux, m.grad(a)),
        (mu - 200 * c * (1 - c) * (1 - 2 * c)) * b - 0.01 * dot(m.grad(c), m.grad(b)),
    )


def reaction_diffusion(m: Model) -> ufl.Form | list[ufl.Form]:
    """Two species enter from opposite sides, and react as A + B or A + 2B."""
    a, b, v, w = m.unknowns(m.square(16), 1, 1, may_be_list=True)
    m.fix(0, _at(0, 0), 1.0)
    m.fix(1, _at(0, 1), lambda x: 1 + x[1])
    third_order = m.constant("third_order", pick(m.random, [0, 1]))
    rate = m.constant("rate", m.graded(0.3, 1e5)) * a * b * (1 + third_order * (b - 1))
    uptake = m.constant("uptake", decades(m.random, 1e-3, 10))
    return _system(
        m, dot(m.grad(a), m.grad(v)) + rate * v, dot(m.grad(b), m.grad(w)) + uptake * rate * w
    )


_PLAIN = [cubic, sinh, exponential, arctan, quasilinear, p_laplace, minimal_surface, radiation]
_PLAIN += [pure_neumann, porous_medium, neo_hookean, fibre_reinforced, plasticity, navier_stokes]
_PLAIN += [cahn_hilliard, reaction_diffusion]
FAMILIES = {family.__name__: family for family in _PLAIN} | {
    "contact": partial(_contact, is_free=False),
    "free_contact": partial(_contact, is_free=True),
}
