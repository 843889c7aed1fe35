"""Taking a solution or special point from one space to a finer one, without losing it."""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from ..branches.branch import SpecialPoint
from ..numerics.bordered import Bordered
from ..numerics.protocols import EPSILON
from ..problems.limits import factor_entries, require_copies_fit
from ..results.solution import Solution
from ..stability.fields import FieldStability
from ..stability.matrices import ProblemMatrices
from .critical import Linearisations, mode_factors, null_vectors
from .discretisation import Discretisation
from .extended import Extended, State
from .indicators import Indicators, indicators
from .meshes import Subdivision, WholeMesh
from .portability import carry_conditions_over, refusing_tied_data, require_own_tags
from .solving import Norm, Solved, leads_elsewhere, solved, terms
from .target import Target
from .transfer import Nodes, interpolation, restricted

# A given field that Newton's method moves by more than this share was no solution.
_MOST_MOVE = 1e-2
# The factors of LU, the low estimate of their size, and the matrices beside them.
_BYTES_PER_ENTRY, _BYTES_PER_UNKNOWN = 40, 3000


class Lost(Exception):
    """Its text says how, after the name of what was lost."""


class Level(NamedTuple):
    """A solve in one space."""

    solve: Solved
    state: State
    value: float
    iteration_error: float  # of the value

    @classmethod
    def of(cls, solve: Solved) -> "Level":
        before, value = map(solve.system.value, (solve.z - solve.correction, solve.z))
        return cls(solve, solve.system.state(solve.z), value, abs(value - before))

    @property
    def space(self) -> Discretisation:
        return self.solve.system.space

    @property
    def target(self) -> Target:
        return self.solve.system.target

    @property
    def force(self) -> float:
        return float(np.linalg.norm(self.solve.z[self.solve.system.forces]))


class Enriched(NamedTuple):
    """What the elements of the next degree tell of a level. It holds no factors."""

    nodes: Nodes
    state: State
    value: float
    iteration_error: float
    indicators: Indicators
    gaps: np.ndarray  # the largest distance from the level's field, for each component
    began_near: bool
    force: float
    force_error: float  # from rounding and the iteration
    spread: float  # of the measure, among modes that crossed together on the first mesh


def first_level(space: Discretisation, target: Target, subject: Solution | SpecialPoint) -> Level:
    operator, total = space.operator, space.operator.unknowns.total
    x = operator.owned(np.append(subject.values, [*subject.scalars.values()]))
    nothing, frequency = np.empty((0, x.size)), getattr(subject, "frequency", None)
    numbers = [one for one in (getattr(subject, "parameter", None), frequency) if one is not None]
    if target.kind == "hopf" and space.problem.mass is None:
        signs = FieldStability(ProblemMatrices(operator)).unit_mass_signs(x)
        target = target._replace(mass_signs=signs)
    _, critical = Linearisations(space, target.mass_signs).at(x, frequency)
    modes = held = nothing, nothing
    if isinstance(subject, SpecialPoint):
        held = (space.orthonormal(operator.tangents(x)),) * 2
        borders = nothing if target.kind == "hopf" else held[0] * space.free_weights
        bordered = Bordered(critical, borders, borders, total)
        modes = null_vectors(space, bordered, subject.multiplicity, len(borders))
        target = target._replace(mode_factors=mode_factors(space, critical, *modes))
    elif subject.zero_modes:
        held = null_vectors(space, Bordered(critical, nothing, nothing, total), subject.zero_modes)
    state = State(x, np.array(numbers, float), *modes, *held).mapped(operator.whole)
    solve = solved(system := Extended(space, target, state), None)
    if solve is not None:
        move = solve.z - system.start
        if Norm(system, solve.jacobian, solve.z, move)(move) <= _MOST_MOVE:
            return Level.of(solve)
    raise Lost("cannot be solved for on the problem's own mesh")


def next_level(
    level: Level, enriched: Enriched | None, space: Discretisation, step: Subdivision
) -> Level:
    """On a finer mesh. It starts from the best field that is known."""
    upwards = interpolation(level.space.nodes, space.nodes, step)
    carry_conditions_over(level.space, space, upwards)
    if enriched is None:
        state, reference = level.state.mapped(upwards.dot), level.value
    else:
        state = enriched.state.mapped(interpolation(enriched.nodes, space.nodes, step).dot)
        reference = enriched.value
    return _confirmed(level, solved(Extended(space, level.target, state), reference), upwards)


def enriched_level(level: Level, space: Discretisation) -> Enriched:
    """In a space of the next degree, on the level's mesh."""
    upwards = interpolation(level.space.nodes, space.nodes, space.mesh.unsplit)
    carry_conditions_over(level.space, space, upwards)
    system = Extended(space, level.target, start := level.state.mapped(upwards.dot))
    system.start[system.forces] = level.solve.z[level.solve.system.forces]
    linearised = system.linearised(system.start)
    critical = system.matrices(system.start)[1]
    better = _confirmed(level, solved(system, level.value, linearised), upwards)
    local = indicators(level.space, better.solve, linearised[1], critical, upwards)

    solve, operator = better.solve, space.operator
    gaps = np.zeros(operator.unknowns.count)
    np.maximum.at(gaps, space.problem.component, abs(better.state.field - start.field))
    shapes = abs(system.pushed).sum(axis=0)
    rounding = EPSILON * operator.unknowns.total(shapes @ terms(system, solve.jacobian, solve.z))
    force_error, spread = rounding + np.linalg.norm(solve.correction[system.forces]), 0.0
    if (count := level.target.multiplicity) > 1:
        values = np.linalg.eigvals(system.modes.reduced(system.matrices(solve.z)[1]))
        spread = local.leverage * count * abs(values - values.mean()).max()
    return Enriched(
        space.nodes, *better[1:], local, gaps, solve.began_near, better.force, force_error, spread
    )


def built_on(
    last: Discretisation, whole: WholeMesh, target: Target, is_enriched: bool = False
) -> Discretisation:
    """Raises MemoryError unless its factors will fit."""
    with refusing_tied_data():
        space = last.on(whole, is_enriched)
    require_own_tags(space)
    copies = (1 + 4 * (target.kind == "hopf")) / (1 + space.problem.symmetric)
    size, entries = space.problem.size, factor_entries(space.field_space)
    needed = copies * _BYTES_PER_ENTRY * entries + _BYTES_PER_UNKNOWN * size
    require_copies_fit(f"A solve for {size:,} unknowns", needed, space.problem.comm)
    return space


def _confirmed(coarse: Level, solve: Solved | None, upwards: scipy.sparse.csr_array) -> Level:
    if solve is None:
        raise Lost("vanishes")
    if solve.system.modes.have_turned():
        raise Lost("falls onto one with another mode")
    fine = Level.of(solve)
    field = restricted(upwards, fine.space.weights, fine.state.field)
    back = coarse.state._replace(field=field, numbers=fine.state.numbers)
    if leads_elsewhere(coarse.solve, Extended(coarse.space, coarse.target, back)):
        raise Lost(f"falls onto another {coarse.target.noun}")
    return fine
