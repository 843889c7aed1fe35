"""Solve, estimate, mark and refine, until the value is good enough or lost."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ..branches.branch import SpecialPoint
from ..numerics.protocols import EPSILON, INFLATION
from ..problems.parts import parts_of
from ..results.solution import Solution
from .discretisation import Discretisation
from .estimate import Estimate, Values, estimated
from .levels import Enriched, Level, Lost, built_on, enriched_level, first_level, next_level
from .marking import Forecast, adapted
from .meshes import Subdivision, WholeMesh
from .portability import change_of_data
from .result import MeshRow, Refinement
from .target import Target
from .transfer import interpolation
from .verdict import differ, flaw, index_of, is_exact, is_undecided

# Each mesh has about this many times the cells of the last, so all cost little more than one.
_GROWTH = 3.0
# A mesh aims at this share of the tolerance, since a near miss costs another.
_AIM = 0.6
# A solution is given up once so many finer spaces in a row have lost it.
_TRIES = 3
_MOST_MESHES = 60

_EXTRAPOLATED = "The value is extrapolated from uniformly refined meshes."
_POLYGON = (
    "Refinement keeps the outline of the first mesh. If that stands for a curve, this is the "
    "answer for the mesh's polygon, and the error leaves out the difference."
)
_SAMPLED = (
    "Interpolated data made all cells refine alike. For local refinement, write them into the form "
    "with ufl.SpatialCoordinate."
)


class _Stop(Exception):
    """Its text is the reason why no finer mesh can help."""


class Run:
    """Every method is collective."""

    def __init__(
        self,
        first: Discretisation,
        target: Target,
        subject: Solution | SpecialPoint,
        tolerance: float,
        most_unknowns: int,
        may_adapt: bool = True,
    ) -> None:
        self._tolerance, self._most_unknowns = tolerance, most_unknowns
        try:
            self._level = first_level(first, target, subject)
        except Lost:
            hint = " A corner or a degenerate point cannot be refined." * bool(target.kind)
            raise ValueError(
                f"That is no {target.noun} of this problem. Pass the problem with which it was "
                f"found.{hint}"
            ) from None
        self._index = None if target.kind else index_of(self._level)
        self._scale, self._start = _scale(self._level), self._level.state.field
        self._history: list[Values] = []
        self._rows: list[MeshRow] = []
        self._enriched: list[Enriched] = []  # the last two
        self._data_changes = [0.0, 0.0]
        self._forecast: Forecast | None = None
        self._notes = [_POLYGON] * first.mesh.has_oblique_sides()
        is_joined = bool(first.problem.description.periodic) and first.mesh.dimension > 1
        self._is_local = may_adapt and first.mesh.is_simplicial and not is_joined
        self.has_adapted = False  # whether some cells have been split more than others

    def result(self, report: Callable[[MeshRow], None]) -> Refinement:
        is_uniform, unsettled, noun = False, 0, self._level.target.noun
        try:
            while True:
                estimate, enriched = self._estimate(is_uniform)
                report(self._rows[-1])
                if estimate.is_checked and estimate.error <= self._allowed(estimate):
                    # A spike that narrows with the cells has integrals that converge too.
                    if (enriched or self._level.solve).began_near:
                        return self._ended(estimate, True, "The error is within the tolerance.")
                    if (unsettled := unsettled + 1) == _TRIES:
                        raise Lost("keeps changing its shape")
                self._require_hope(estimate, enriched)
                is_uniform = self._advance(estimate, enriched)
        except _Stop as stop:
            return self._ended(estimate, False, str(stop))
        except MemoryError as error:
            return self._ended(estimate, False, f"No finer mesh fits. {str(error).split('. ')[0]}.")
        except Lost as loss:
            reason = f"The {noun} {loss} under refinement. It is likely the mesh's alone."
            return self._result(estimate._replace(error=np.inf), False, reason)

    def _estimate(self, is_uniform: bool) -> tuple[Estimate, Enriched | None]:
        level, enriched, values = self._level, None, Values(self._level.value)
        with suppress(Lost, MemoryError):
            space = built_on(level.space, level.space.mesh, level.target, is_enriched=True)
            enriched = enriched_level(level, space)
            self._enriched = [*self._enriched[-1:], enriched]
            values = Values(level.value, enriched.value, enriched.indicators.cells.sum())
        self._history.append(values._replace(is_uniform=is_uniform))
        estimate = estimated(self._history)
        least = INFLATION * EPSILON * abs(estimate.value) + level.iteration_error
        least += enriched.spread + enriched.iteration_error if enriched else 0
        estimate = estimate._replace(error=estimate.error + least)
        # Sampled data must be seen to converge, which those with jumps do by a half.
        is_open = self._data_changes[-1] > 3 / 4 * self._data_changes[-2]
        if is_open or (len(self._enriched) == 2 and is_undecided(level, *self._enriched[::-1])):
            estimate = estimate._replace(is_checked=False)
        sizes = len(level.space.mesh.cells), level.space.problem.size
        self._rows.append(
            MeshRow(*sizes, float(estimate.value), float(estimate.error), level.solve.steps)
        )
        return estimate, enriched

    def _allowed(self, estimate: Estimate) -> float:
        is_zero = abs(estimate.value) <= 2 * estimate.error
        return self._tolerance * max(abs(estimate.value), self._scale * is_zero)

    def _require_hope(self, estimate: Estimate, enriched: Enriched | None) -> None:
        if [row.error for row in self._rows[-_TRIES - 1 :]] == [np.inf] * (_TRIES + 1):
            raise Lost("vanishes with elements of the next degree, and does not settle")
        if enriched is None or not estimate.is_checked:
            return
        if enriched.spread > max(self._allowed(estimate), (1 - 1 / INFLATION) * estimate.error):
            raise _Stop(
                f"The {self._level.target.noun} parts into several under refinement. The error "
                "covers them all. Follow the branches on a finer mesh."
            )
        if self._rows[-2].error / 2 < estimate.error <= enriched.indicators.rounding:
            raise _Stop("Rounding errors keep the error from falling. Ask for fewer digits.")

    def _advance(self, estimate: Estimate, enriched: Enriched | None) -> bool:
        """Go to a finer mesh, and say whether each cell was split once."""
        level, loss = self._level, None
        whole, step = self._next_mesh(estimate, enriched)
        for tries in range(1 + (enriched is None), _TRIES + 1):
            self.has_adapted |= bool(np.ptp(step.halvings.round(1)))
            try:
                space = self._built(whole)
            except (_Stop, MemoryError):
                if loss is None:
                    raise
                raise Lost(loss) from None
            if change := change_of_data(level.space, space, step):
                self._notes += [_SAMPLED] * self._is_local
                self._is_local = False
            try:
                self._level = next_level(level, enriched, space, step)
                break
            except Lost as lost:
                if tries == _TRIES:
                    raise
                whole, split = whole.split()
                step, self._forecast, loss, enriched = step.then(split), None, str(lost), None
        self._data_changes.append(change)
        self._start = interpolation(level.space.nodes, space.nodes, step) @ self._start
        return bool(np.allclose(step.halvings, 1))

    def _next_mesh(
        self, estimate: Estimate, enriched: Enriched | None
    ) -> tuple[WholeMesh, Subdivision]:
        space, last = self._level.space, self._forecast
        whole, self._forecast = space.mesh, None
        room = self._most_unknowns / space.problem.size
        # Only a mesh that is finer everywhere shows whether data are sampled.
        has_new_data = len(self._history) == 1 and bool(space.data())
        if not self._is_local or enriched is None or has_new_data:
            return whole.split()
        errors = enriched.indicators.cells
        unexplained = max(estimate.error / INFLATION - errors.sum(), 0)
        errors = errors + unexplained * whole.volumes / whole.volumes.sum()
        if not errors.sum() > enriched.indicators.rounding:
            return whole.split()
        # The way that is left is cut into equal steps.
        wanted = np.log(np.clip(_AIM * self._allowed(estimate) / estimate.error, EPSILON, 1 / 3))
        most = -np.log(_GROWTH) * 2 * space.degree / whole.dimension
        reduction, growth = np.exp(wanted / np.ceil(wanted / most)), min(2 * _GROWTH, room)
        while growth > _GROWTH**0.25:
            fine, step, self._forecast = adapted(
                whole, errors, last, space.degree, reduction, growth
            )
            if (grown := len(fine.cells) / len(whole.cells)) <= room:
                return fine, step
            growth = min(growth, grown) ** 0.5
        raise _Stop(self._at_the_limit())

    def _built(self, whole: WholeMesh) -> Discretisation:
        corners = whole.nodes[whole.vertices]
        if (
            np.ptp(corners, axis=1).max(axis=1) < EPSILON**0.75 * abs(corners).max(axis=(1, 2))
        ).any() or len(self._rows) > _MOST_MESHES:
            raise _Stop(
                "Cells have become too small for double precision. The PDE's value may be "
                "infinite, as at a point load."
            )
        before = self._level.space
        if (
            len(whole.cells) / len(before.mesh.cells) * before.problem.size
            > 2 * self._most_unknowns
        ):
            raise _Stop(self._at_the_limit())
        space = built_on(before, whole, self._level.target)
        if space.problem.size > self._most_unknowns:
            raise _Stop(self._at_the_limit())
        return space

    def _at_the_limit(self) -> str:
        return (
            f"The tolerance needs over {self._most_unknowns:,} unknowns. Raise max_unknowns, or "
            "use elements of a higher degree."
        )

    def _ended(self, estimate: Estimate, converged: bool, reason: str) -> Refinement:
        level, noun = self._level, self._level.target.noun
        if len(self._enriched) == 2 and (found := flaw(level, *self._enriched[::-1])):
            return self._result(estimate._replace(error=np.inf), False, f"The {noun} {found}.")
        index = index_of(level) if self._index and len(self._rows) > 1 else None
        if index and self._index and differ(self._index, index):
            change = f"Its {index[0]} changes from {self._index[1]} to {index[1]} under refinement"
            if is_exact(level, self._start):
                self._notes.append(f"{change}, though the field solves every mesh exactly.")
            else:
                converged = False
                reason = f"{change}, so it is not the same solution. Search on a finer mesh."
        return self._result(estimate, converged, reason)

    def _result(self, estimate: Estimate, converged: bool, reason: str) -> Refinement:
        level, problem = self._level, self._level.space.problem
        level.solve.system.field(level.solve.z)
        field, scalars = np.split(level.state.field, [problem.field_size])
        return Refinement(
            f"{level.target.noun} of {problem.description.name}",
            level.target.measure,
            float(estimate.value),
            float(estimate.error),
            converged,
            reason,
            [_EXTRAPOLATED] * estimate.is_extrapolated + self._notes,
            self._rows,
            dict(problem.values),
            dict(zip(problem.description.scalars, scalars.tolist(), strict=True)),
            problem.layout,
            field,
        )


def _scale(level: Level) -> float:
    """The size of the measure's terms, against which a value of zero is judged."""
    system, problem = level.solve.system, level.space.problem
    sizes = level.space.operator.unknowns.sizes(system.field(level.solve.z))
    for part in parts_of(problem.layout):
        sizes[part.components] = sizes[part.components].max()
    gradient = abs(system.gradient(level.solve.z))
    labels, total = level.space.operator.unknowns.labels, level.space.operator.unknowns.total
    return float(
        total(gradient[: system.size] @ sizes[labels])
        + gradient[system.size :][:1].sum() * level.target.span
    )
