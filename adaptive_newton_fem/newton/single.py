"""One solve as a lane."""

from collections.abc import Callable

import numpy as np

from .equations import Equations, Vector, euclidean, largest, local_dot
from .lanes import Indices, Mask, Measures, Numbers, Rows
from .linear import LinearSolver, unsolved_share
from .status import Status

# From ‖F‖ at a point and the relative size of its correction: whether the user wants no better.
type Suffices = Callable[[float, float], bool]

# A correction is solved for as accurately as the last step has contracted, within these bounds.
ACCURACY = 1e-4, 1e-2
# A correction, however small in the norm, wrecks a component if it is this many times as large.
_SWAMPING = 100
# Moving x by this share shows whether J has collapsed, by over the factor, since its assembly.
_SHAKE, _COLLAPSE = 1e-6, 1e3


class SingleLane:
    """`Lanes` with one lane, for any `Equations`."""

    count = 1
    x: Vector
    relative_change = np.inf  # of the last update or correction

    def __init__(
        self, equations: Equations, linear: LinearSolver, suffices: Suffices, persists: bool = True
    ) -> None:
        """Unless it `persists`, a Jacobian gets no more trials once a linear solve has failed."""
        self._persists = persists
        self._equations, self._linear, self._suffices = equations, linear, suffices

    def load(self, lanes: Indices, fields: Rows) -> None:
        self.x = fields[0]

    def unload(self, lanes: Indices) -> Rows:
        return self.x[None]

    def update(self, lanes: Indices) -> Rows:
        return self._delta[None]

    def linearise(self, active: Mask) -> Measures:
        equations, x = self._equations, self.x
        self._linearised_at, lifted = x, equations.lifted_residual(x)
        self._plain_point: tuple[float, Vector] | None = None
        self._has_stagnated = False
        size, residual = largest(equations, x, lifted)
        if not size + residual < np.inf:
            return _failed(Status.NON_FINITE)
        if residual == 0:
            return Measures(*np.zeros((len(Measures._fields), 1)))
        if isinstance(delta := self._linear.update(x, lifted), Status):
            return _failed(delta)
        self._delta = delta
        sizes = self._measured(delta, -lifted, x, lifted)
        self._right_size = float(sizes.residual[0])
        return sizes

    def trial(self, t: Numbers, corrected: bool, lanes: Indices) -> Measures:
        if self._has_stagnated:
            return _failed(Status.LINEAR_SOLVE_FAILED)
        on_path = 0.0 if t[0] == 1 else (1 - float(t[0])) * self._equations.residual(self.x)
        point = self._point(float(t[0]), corrected)
        values = self._equations.residual(point)
        right = on_path - values
        if not (size := euclidean(self._equations, right)) < np.inf:
            return _failed(Status.NON_FINITE)
        suffices = self._suffices if t[0] == 1 else None
        if not (suffices and suffices(size, np.inf)):
            accuracy, self._right_size = np.clip(size / self._right_size, *ACCURACY), size or 1
            if (error := self._linear.correction(right, accuracy)) is None:
                # A shorter step changes only the right side, so its solve would be as long.
                self._has_stagnated = not (self._persists or self._equations.is_direct)
                return _failed(Status.LINEAR_SOLVE_FAILED)
            self._error, sizes = error, self._measured(error, right, point, values)
            if not (suffices and suffices(size, self.relative_change)):
                return sizes
        self._error = nothing = np.zeros_like(point)
        return self._measured(nothing, nothing, point, values)

    def keep(self, lanes: Indices, accumulate: bool) -> None:
        error = 0 * self._error if self._swamps_a_component() else self._error
        self._kept: Vector = self._kept + error if accumulate else error

    def advance(self, t: Numbers, corrected: Mask, active: Mask) -> None:
        if active[0]:
            self.x = self._equations.vetted(self.x, self._point(float(t[0]), bool(corrected[0])))

    def unsolved(self, lanes: Indices) -> Numbers:
        return np.array([unsolved_share(self._equations, *self._last_solve)])

    def balance(self, lanes: Indices, changes: Rows) -> tuple[Rows, Rows]:
        equations, x = self._equations, self.x
        values, terms = equations.residual(x), equations.term_sizes(changes[0])
        if x is not self._linearised_at:
            shake = _SHAKE * changes[0] * np.random.default_rng(x.size).uniform(-1, 1, x.size)
            response = np.abs(equations.residual(x + shake) - values) / _SHAKE
            terms = np.fmin(terms, _COLLAPSE * response)
        return np.abs(values)[None], terms[None]

    def _swamps_a_component(self) -> bool:
        if self._equations.components.count == 1:
            return False
        vectors = np.array([self.x, self._delta, self._error])
        x, delta, error = self._equations.components.largest(vectors)
        own = np.maximum(x, delta)
        return bool(((error > _SWAMPING * own) & (own > 0)).any())

    def _point(self, t: float, corrected: bool) -> Vector:
        # A step to the last trial point gets the same object, whose residual is known.
        if self._plain_point is None or self._plain_point[0] != t:
            self._plain_point = t, self.x + t * self._delta
        return self._plain_point[1] + self._kept if corrected else self._plain_point[1]

    def _measured(self, d: Vector, right: Vector, point: Vector, values: Vector) -> Measures:
        equations, self._last_solve = self._equations, (right, d)
        size, point_size, landing, value_size = largest(equations, d, point, point + d, values)
        if size == np.inf:
            return _failed(Status.LINEAR_SOLVE_FAILED)
        # Scaled, so that no square overflows.
        unit, unit_values = d / float(size or 1), values / float(value_size or 1)
        weighted = equations.weighted(unit)
        pairs = (unit, weighted), (self._delta, weighted), (unit_values, unit_values)
        square, along, residual = equations.total(
            np.array([local_dot(*p).real for p in pairs], float)
        )
        # Rounding can take a seminorm's square below zero.
        norm, residual = size * np.sqrt(abs(square)), value_size * np.sqrt(residual)
        row = [0, norm, size * along, size, point_size, landing, residual]
        self.relative_change = float(size and size / landing)
        return Measures(*np.array(row)[:, None])


def _failed(status: Status) -> Measures:
    return Measures(np.array([float(status)]), *np.full((len(Measures._fields) - 1, 1), np.inf))
