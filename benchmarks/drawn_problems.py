"""Seeded draws of a problem with its units, guess, linear solver and options, and a check of them.

    case = draw(7)
    solved = outcome(case, NonlinearProblem).claimed and confirmed(case)

Nothing here uses the package. All three calls are collective on COMM_WORLD. The guesses and the
check work on a serial copy of the problem, so they do not depend on the number of ranks.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import count
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
import scipy.sparse as sparse
import ufl
from dolfinx import fem, mesh
from petsc4py import PETSc
from scipy.sparse.linalg import splu
from ufl import dot, inner, sym
from ufl.core.expr import Expr
from user_problems import COMM, Where, _at, _origin, _space, _walls, ds, dx

type Values = float | Callable[[np.ndarray], np.ndarray]
type Random = np.random.Generator

_lumped = ufl.dx(metadata={"quadrature_rule": "vertex", "quadrature_degree": 1})
_prefixes = (f"drawn{index}_" for index in count())


def _decades(random: Random, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _pick[T](random: Random, choices: Sequence[T]) -> T:
    return choices[random.integers(len(choices))]


def _weighted[T](random: Random, weights: dict[T, float]) -> T:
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
        self.family = _pick(self.random, list(FAMILIES))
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
        return _decades(self.random, low, high) if self.has_units else 1.0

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
        layout = _pick(self.random, layouts)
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
        wells = m.constant("wells", _pick(m.random, [0, 1]))
        source = m.load * m.constant("source", m.graded(0.1, 100))
        return m.constant("rate", m.graded(0.1, 1e4)) * (u**3 - wells * u) - source

    return _semilinear(m, reaction, _pick(m.random, [0.0, 1.0, m.graded(0.1, 100)]))


def sinh(m: Model) -> ufl.Form:
    def reaction(u: Expr) -> Expr:
        return m.constant("rate", m.graded(0.1, 100)) * ufl.sinh(u)

    return _semilinear(m, reaction, m.graded(0.5, 120))


def exponential(m: Model) -> ufl.Form:
    """Ignition. Without saturation, a high rate has no solution."""

    def reaction(u: Expr) -> Expr:
        saturation = m.constant("saturation", _pick(m.random, [0, 0, 0.2, 0.3]))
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
    pressure = m.constant("pressure", m.graded(0.3, 6) * _pick(m.random, [0, 1]))
    return _diffusion(m, u, v, 1 / ufl.sqrt(1 + dot(m.grad(u), m.grad(u))), pressure)


def radiation(m: Model) -> ufl.Form:
    """A heated body that only radiates. At zero the Jacobian is singular."""
    u, v = m.unknowns(m.square(), 1)
    m.is_symmetric, m.rest = True, [1.0]
    source = m.load * m.constant("source", m.graded(0.1, 1e4)) * m.x[0]
    loss = m.constant("emission", _decades(m.random, 1e-3, 1e3)) * (u**4 - 1)
    return (dot(m.grad(u), m.grad(v)) - source * v) * dx + m.on_boundary(loss * v)


def pure_neumann(m: Model) -> ufl.Form:
    """No value is pinned. With an imbalance there is no solution."""
    u, v = m.unknowns(m.square(), 1)
    m.is_symmetric = True
    imbalance = m.constant("imbalance", _decades(m.random, 1e-3, 1) * (m.random.uniform() < 0.25))
    source = m.constant("source", m.graded(1, 1e4)) * (m.x[0] + m.x[1] - 1 + imbalance)
    return _diffusion(m, u, v, 1 + dot(m.grad(u), m.grad(u)), source)


def porous_medium(m: Model) -> ufl.Form:
    """One implicit step of a front that enters a dry or damp medium."""
    u, v = m.unknowns((int(m.random.integers(10, 60)), 2), 1)
    m.rest = [_pick(m.random, [0.0, 0.01, 0.3])]
    m.fix(0, _at(0, 0), 1.0)
    flux = m.constant("dt", m.graded(1e-4, 1)) * u**2 * m.grad(u)
    return (u - m.constant("old", m.rest[0])) * v * _lumped + dot(flux, m.grad(v)) * dx


def _cantilever(m: Model, energy: Callable[[Expr], Expr]) -> ufl.Form:
    """A hyperelastic strip under its weight, or with its end moved."""
    width = _pick(m.random, [1.0, 3.0, 8.0])
    u, v = m.unknowns((int(m.random.integers(4, 11)), 3), (2, 2), width=width)
    m.drawn["width"], m.is_symmetric, m.chance_of_no_load, m.typical_size = width, True, 0.2, 0.03
    m.fix(0, _at(0, 0))
    if is_moved := m.chance("moved", 0.35):
        m.drawn["strain"] = strain = m.graded(0.01, 1) * _pick(m.random, [1, 1, -0.4])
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
    gap = m.graded(1e-3, 100) * _pick(m.random, [1, 1, 1, 0, -0.01]) * (1 if is_free else 0.01)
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
    third_order = m.constant("third_order", _pick(m.random, [0, 1]))
    rate = m.constant("rate", m.graded(0.3, 1e5)) * a * b * (1 + third_order * (b - 1))
    uptake = m.constant("uptake", _decades(m.random, 1e-3, 10))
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


# Newton's method in SciPy, for the guesses and the check

# The largest correction of a solution, beside its field. It is 100 times the solvers' defaults.
_TOLERANCE = 1e-6
# A field counts as this large, in its own unit. The floor serves fields that are zero. The ceiling
# stops an iterate that has run away along a null space from excusing any error.
_LEAST_SIZE, _GREATEST_SIZE = 1e-3, 1e3
_ROUNDING = 100 * np.finfo(float).eps


class Correction(NamedTuple):
    step: np.ndarray
    is_rounding: bool
    """Whether each row of the residual is at the rounding error of its terms."""
    is_balanced: bool
    """Whether the step accounts for the residual, which a null space can prevent."""


class Equations:
    """A serial model as functions of the whole vector."""

    def __init__(self, model: Model) -> None:
        self.model, fields = model, model.fields
        forms = model.F if model.is_list else [model.F]
        self._F = fem.form(forms)
        self._J = fem.form([[ufl.derivative(F, u) for u in model.functions] for F in forms])
        second = model.functions[0].x.array.size * model.is_list
        self._order = model.gathered([f.entries + second * i for i, f in enumerate(fields)])
        self.labels = model.gathered([np.full(f.entries.size, i) for i, f in enumerate(fields)])
        self.units = model.evaluate([1.0] * len(fields))
        self.fixed = np.isfinite(self.with_boundary_values(np.full(self.units.size, np.nan)))

    def with_boundary_values(self, x: np.ndarray) -> np.ndarray:
        self.model.write(x)
        for bc, (u, _, _) in zip(self.model.bcs, self.model.boundary_data, strict=True):
            bc.set(u.x.array)
        return self.model.read()

    def residual(self, x: np.ndarray) -> np.ndarray:
        self.model.write(x)
        return np.concatenate([fem.assemble_vector(F).array for F in self._F])[self._order]

    def jacobian(self, x: np.ndarray, forms: list | None = None) -> sparse.csr_array:
        self.model.write(x)
        blocks = [[fem.assemble_matrix(J).to_scipy() for J in row] for row in forms or self._J]
        return sparse.block_array(blocks, format="csr")[self._order][:, self._order]

    def residual_norm(self, x: np.ndarray, J: ufl.Form | None) -> float:
        """‖F‖ as DOLFINx defines it, which lifts unmet Dirichlet values with the Jacobian given."""
        unmet, r = x - self.with_boundary_values(x), self.residual(x)
        if unmet.any():
            r -= self.jacobian(x, None if J is None else [[fem.form(J)]]) @ unmet
        return float(np.linalg.norm(np.where(self.fixed, unmet, r)))

    def sizes(self, x: np.ndarray) -> np.ndarray:
        """For each entry, the size of its field."""
        largest = np.zeros(self.labels.max() + 1)
        np.maximum.at(largest, self.labels, abs(x / self.units))
        return self.units * np.clip(largest, _LEAST_SIZE, _GREATEST_SIZE)[self.labels]

    def correction(self, x: np.ndarray) -> Correction | None:
        """The Newton step at an x that meets the Dirichlet values, or None if it is not finite."""
        free, step = ~self.fixed, np.zeros_like(x)
        r = self.residual(x)[free]
        if not r.any():
            return Correction(step, True, True)
        A, sizes = self.jacobian(x)[free], self.sizes(x)
        terms, reach = abs(A) @ np.minimum(abs(x), sizes), abs(A) @ sizes
        # Scaling the rows and the columns takes all units out of the choice of pivots.
        rows = 1 / np.where(reach > 0, reach, 1)
        scaled = sparse.diags_array(rows) @ A[:, free] @ sparse.diags_array(sizes[free])
        if not (np.isfinite(rows * r).all() and np.isfinite(scaled.data).all()):
            return None
        step[free] = -sizes[free] * _least_squares(scaled.tocsc(), rows * r)
        is_balanced = (abs(r + A @ step) <= 1e-11 * reach).all()
        return Correction(step, (abs(r) <= _ROUNDING * terms).all(), is_balanced)

    def solution(self, load: float) -> np.ndarray | None:
        """A solution by load steps and plain Newton, if that is soon found."""
        x = self.model.evaluate(self.model.good_start or self.model.rest)
        reached, stride = 0.0, 1.0
        for _ in range(8):
            share = min(reached + stride, 1.0)
            self.model.set_load(share * load)
            if (found := self._newton(self.with_boundary_values(x))) is None:
                stride /= 4
            else:
                x, reached, stride = found, share, 2 * stride
            if reached == 1:
                break
        self.model.set_load(self.model.load_factor)
        return x if reached == 1 else None

    def _newton(self, x: np.ndarray) -> np.ndarray | None:
        for _ in range(16):
            if (correction := self.correction(x)) is None:
                return None
            x = x + correction.step
            if (abs(correction.step) <= 1e-9 * self.sizes(x)).all():
                return x if correction.is_balanced else None
            if abs(x / self.units).max() > 1e6:
                return None
        return None


def _least_squares(A: sparse.csc_array, b: np.ndarray) -> np.ndarray:
    """Solve with a matrix whose rows are of size 1, leaving out its null space."""
    with suppress(RuntimeError):
        factors = splu(A)
        if abs(factors.U.diagonal()).min() > 1e-10:
            return factors.solve(b)
    # This is Tikhonov's method, in the form that does not square the condition number.
    shift = 1e-12 * sparse.eye_array(b.size)
    both = sparse.block_array([[shift, A], [A.T, -shift]], format="csc")
    return splu(both).solve(np.concatenate([b, 0 * b]))[b.size :]


# Guesses and options


def _guess(random: Random, equations: Equations) -> tuple[str, np.ndarray]:
    model, fields = equations.model, equations.model.fields
    weights = {"zero": 2, "rest": 2, "constant": 1.5, "smooth": 2, "noisy": 1}
    name = _weighted(random, weights | {"solution": 1, "nearby load": 3})
    size = model.typical_size * _decades(random, 0.03, 10)
    meets_boundary, x = random.uniform() < 0.4, model.evaluate(model.rest)

    def waves(x: np.ndarray) -> np.ndarray:
        a, b, phase = random.normal(size=(3, 4, 1))
        return size * np.cos(3 * a * x[0] + 3 * b * x[1] + 3 * phase).sum(axis=0) / 2

    if name == "zero":
        x = 0 * x
    elif name == "constant":
        x = model.evaluate([size * _pick(random, [1, 1, -1]) for _ in fields])
    elif name == "smooth":
        x += model.evaluate([waves] * len(fields))
    elif name == "noisy":
        x += 0.3 * size * equations.units * random.uniform(-1, 1, x.size)
    elif name != "rest":
        change = _decades(random, 1e-4, 0.5) * _pick(random, [-1, -1, 1]) * (name != "solution")
        found = equations.solution(model.load_factor + change)
        name, x = ("rest", x) if found is None else (name, found)
    if meets_boundary and model.bcs:
        return f"{name} with boundary values", equations.with_boundary_values(x)
    return name, x


def _linear_options(random: Random, model: Model) -> dict[str, Any]:
    is_whole, has_fields = model.kind != "nest", len(model.fields) > 1
    has_diagonal = is_whole and not model.is_saddle
    is_definite = model.is_symmetric and model.sign > 0
    weights = {
        "lu": 4 * is_whole * (0.2 if model.is_saddle else 1),
        "mumps": 4,
        "mumps with null pivots": 1.5,
        "cholesky": is_definite,
        "ilu": 1.5 * has_diagonal,
        "jacobi": is_definite,
        "gamg": 1.5 * has_diagonal,
        "fieldsplit": 4 * has_fields,
        "default": 1.5 * is_whole * (0.2 if model.is_saddle else 1),
    }
    name = _weighted(random, weights)
    if name == "default":
        return {}
    if name in ("lu", "cholesky") or "mumps" in name:
        options = {"ksp_type": "preonly", "pc_type": "cholesky" if name == "cholesky" else "lu"}
        options |= {"pc_factor_mat_solver_type": "mumps"} if "mumps" in name else {}
        options |= {"mat_mumps_icntl_24": 1} if "null" in name else {}
        if random.uniform() < 0.15:
            del options["ksp_type"]
        return options
    uses_cg = name == "jacobi" or (name == "gamg" and is_definite and random.uniform() < 0.5)
    options = {"ksp_type": "cg" if uses_cg else "gmres", "pc_type": name}
    if name == "ilu" and COMM.size > 1:
        options["pc_type"] = "bjacobi"
    if (rtol := _pick(random, [None, None, 1e-1, 1e-2, 1e-4, 1e-8, 1e-10, 1e-12])) is not None:
        options["ksp_rtol"] = rtol
    if name == "fieldsplit":
        split = "schur" if model.is_saddle else _pick(random, ["additive", "multiplicative"])
        options["pc_fieldsplit_type"] = split
        if model.is_saddle:
            options["pc_fieldsplit_schur_precondition"] = "selfp"
        for i, inner_solver in enumerate(["lu", "jacobi" if model.is_saddle else "lu"]):
            options[f"fieldsplit_{i}_ksp_type"] = "preonly"
            options[f"fieldsplit_{i}_pc_type"] = inner_solver
    return options


# By option: how often a script sets it, and to what.
_SNES_OPTIONS = {
    "snes_type": (0.3, ["newtonls"] * 4 + ["vinewtonrsls"] * 2 + ["vinewtonssls", "newtontr"]),
    "snes_linesearch_type": (0.65, ["none", "basic", "bt"] * 2 + ["cp", "secant", "nleqerr"]),
    "snes_linesearch_damping": (0.07, [0.5, 0.8, 0.9]),
    "snes_rtol": (0.35, [1e-4, 1e-6, 1e-8, 1e-9, 1e-10, 1e-12]),
    "snes_atol": (0.3, [1e-6, 1e-8, 1e-10, 1e-12]),
    "snes_stol": (0.15, [0.0, 1e-4, 1e-6, 1e-10, 1e-12]),
    "snes_max_it": (0.4, [5, 10, 10, 20, 25, 30, 50, 100, 200]),
    "snes_ksp_ew": (0.07, [True]),
    "snes_lag_jacobian": (0.07, [2, 3, 5, -2]),
    "snes_lag_preconditioner": (0.07, [2, 5, -2]),
    "snes_error_if_not_converged": (0.25, [True]),
    "ksp_error_if_not_converged": (0.15, [True]),
    "snes_mf_operator": (0.02, [True]),
}


def _snes_options(random: Random) -> dict[str, Any]:
    drawn = _SNES_OPTIONS.items()
    options = {k: _pick(random, values) for k, (often, values) in drawn if random.uniform() < often}
    return {} if random.uniform() < 0.1 else options


# Cases


@dataclass
class Case:
    """A draw. `options` go to the solver's class, and `database` into PETSc's own options."""

    seed: int
    model: Model
    equations: Equations
    guess_name: str
    guess: np.ndarray
    is_picard: bool
    options: dict[str, Any]
    database: dict[str, Any]

    def __str__(self) -> str:
        model = self.model
        parts = [model.family + " at load 0" * (model.load_factor == 0), f"from {self.guess_name}"]
        parts += ["in units"] * model.has_units + ["Picard"] * self.is_picard
        parts += [f"list of kind {model.kind}"] * model.is_list
        options = (self.options | self.database).items()
        return ", ".join(parts + [f"{k}={v}" for k, v in options if "fieldsplit_" not in k])

    def details(self) -> str:
        model = self.model
        numbers = [
            f"{name} {value:.3g}" if isinstance(value, float) else f"{name} {value}"
            for name, value in model.drawn.items()
        ]
        fields = " ".join(f"{field.unit:.1e}" for field in model.fields)
        equations = " ".join(f"{unit:.1e}" for unit in model.equation_units)
        return (
            f"Seed {self.seed}: {self}\n{self.guess.size} unknowns, {', '.join(numbers)}\n"
            f"Units: fields {fields}, equations {equations}, length {model.length:.1e}\n"
            f"petsc_options: {self.options}\nIn PETSc's database: {self.database}"
        )


def draw(seed: int) -> Case:
    """The case of this seed, with its unknown at the guess."""
    model = Model(seed, COMM)
    equations = Equations(model if COMM.size == 1 else Model(seed, MPI.COMM_SELF))
    for_guess, for_linear, for_snes = (np.random.default_rng([seed, i]) for i in (1, 2, 3))
    with np.errstate(all="ignore"):
        guess_name, guess = _guess(for_guess, equations)
    # The ranks may differ in rounding, and ghosts must equal their owners.
    guess_name, guess = COMM.bcast((guess_name, guess))
    model.write(guess)
    options = _linear_options(for_linear, model) | _snes_options(for_snes)
    is_picard = for_snes.uniform() < 0.2 and model.picard is not None
    # The parent class drops its options before inner solvers read them. Not all scripts know that.
    inner_options = ("fieldsplit_", "mat_") if for_linear.uniform() < 0.7 else ()
    database = {k: options.pop(k) for k in list(options) if k.startswith(inner_options)}
    return Case(seed, model, equations, guess_name, guess, is_picard, options, database)


class Outcome(NamedTuple):
    claimed: bool
    iterations: int
    raised: str | None
    """The exception, in one line."""
    reason: str
    problem: Any
    """None if the class refused its arguments."""


_REASONS = {v: k for k, v in vars(PETSc.SNES.ConvergedReason).items() if k.isupper()}


def outcome(case: Case, solver_class: type, more_options: dict | None = None) -> Outcome:
    """Solve from the guess. The unknown stays where the solver leaves it, for `confirmed`."""
    model, prefix, problem, raised = case.model, next(_prefixes), None, None
    model.write(case.guess)
    database = PETSc.Options(prefix)
    for name, value in case.database.items():
        database[name] = value
    try:
        problem = solver_class(
            model.F,
            model.functions if model.is_list else model.functions[0],
            bcs=model.bcs,
            J=model.picard if case.is_picard else None,
            kind=model.kind,
            petsc_options_prefix=prefix,
            petsc_options=case.options | (more_options or {}),
        )
        if case.options.get("pc_type") == "fieldsplit":
            problem.solver.getKSP().getPC().setFieldSplitIS(*_splits(model, problem.A))
        problem.solve()
    except Exception as error:
        # PETSc's message ends with the cause, after a traceback.
        last_line = str(error.__cause__ or error).strip().rpartition("\n")[2]
        raised = f"{type(error).__name__}: {last_line}"
    for name in case.database:
        del database[name]
    if problem is None:
        return Outcome(False, 0, raised, "REFUSED", None)
    reason, iterations = problem.solver.getConvergedReason(), problem.solver.getIterationNumber()
    name = _REASONS.get(reason, str(reason)) if reason else "NO_REASON"
    # Where one of PETSc's methods has run, our result may withdraw its claim.
    claimed = reason > 0 and raised is None
    if claimed and hasattr(problem, "result"):
        claimed = problem.result.converged
    return Outcome(claimed, iterations, raised, name, problem)


def _splits(model: Model, A: PETSc.Mat) -> list[tuple[str, PETSc.IS]]:
    if model.kind == "nest":
        return [(str(i), rows) for i, rows in enumerate(A.getNestISs()[0])]
    splits, start = [], A.getOwnershipRange()[0]
    for i, field in enumerate(model.fields):
        dofmap = field.function.function_space.dofmap
        owned = dofmap.index_map.size_local * dofmap.index_map_bs
        rows = start + np.sort(field.entries[field.entries < owned])
        splits.append((str(i), PETSc.IS().createGeneral(rows.astype(PETSc.IntType), A.comm)))
        start += owned * model.is_list
    return splits


def confirmed(case: Case) -> bool:
    """Whether the unknown, as it stands, is a solution."""
    return evidence(case) is not None


def evidence(case: Case) -> str | None:
    """Why the unknown counts as a solution: "root", or the name of a tolerance that the options
    set and that it meets. PETSc's default tolerances do not count. None if it is no solution."""
    x = case.model.read()
    if not np.isfinite(x).all():
        return None
    with np.errstate(all="ignore"):
        found = "root" if _is_root(case, x) else _tolerance_met(case, x)
    case.model.write(x)
    return COMM.bcast(found)


def _is_root(case: Case, x: np.ndarray) -> bool:
    """Whether Newton's method stays by x, and converges there.

    One small step is not enough. Beside a pole, or under a stiff penalty that should let go, the
    first step is small and the next ones grow.
    """
    equations = case.equations
    sizes = equations.sizes(x)
    if case.model.load_factor == 0:
        # The solution may be zero, and then only the guess says what is small.
        sizes = np.maximum(sizes, equations.sizes(case.guess))
    y, lengths = equations.with_boundary_values(x), []
    for _ in range(4):
        if (abs(y - x) > _TOLERANCE * sizes).any():
            return False
        if (correction := equations.correction(y)) is None:
            return False
        if correction.is_rounding:
            return True
        if not correction.is_balanced:
            return False
        y = y + correction.step
        lengths.append(abs(correction.step / sizes).max())
    has_settled = lengths[-1] < max(0.9 * lengths[0], 1e-3 * _TOLERANCE)
    return bool(has_settled and (abs(y - x) <= _TOLERANCE * sizes).all())


def _tolerance_met(case: Case, x: np.ndarray) -> str | None:
    equations, options = case.equations, case.options
    J = equations.model.picard if case.is_picard else None
    # The margin covers sums that are taken in another order.
    norm = 0.99 * equations.residual_norm(x, J)
    if norm < options.get("snes_atol", 0):
        return "snes_atol"
    first = equations.residual_norm(case.guess, J)
    if np.isfinite(first) and norm <= options.get("snes_rtol", -1) * first:
        return "snes_rtol"
    y = equations.with_boundary_values(x)
    if options.get("snes_stol") and (correction := equations.correction(y)):
        step = y + correction.step - x
        shares = [np.linalg.norm(step, p) / np.linalg.norm(x, p) for p in (2, np.inf)]
        # Beside a pressure that has drifted, any step of the velocity is short.
        in_each_field = (abs(step) <= options["snes_stol"] ** 0.5 * equations.sizes(x)).all()
        if correction.is_balanced and in_each_field and min(shares) <= options["snes_stol"]:
            return "snes_stol"
    return None
