"""A `System` with the interface that a sweep expects of a built problem."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._hashing import scattered
from .batches import Batched
from .description import System, common_settings
from .discrete import checksum
from .parameters import named_by, require_known
from .slips import require_arguments

# The relative step of central differences, near the cube root of the machine's precision.
_SPACING = 1e-6


class DiscreteSystem:
    """Evaluates a system on arrays of shape (size, guesses)."""

    layout = None

    def __init__(self, system: System) -> None:
        self.description, self.size = system, system.size
        self.weights, self.values = np.ones(self.size), dict(system.parameters)
        f = self._with_values("f", system.f)
        self._f, self._jac = Batched("f", partial(self._evaluated, f, 1)), None
        if system.jac is not None:
            jac = self._with_values("jac", system.jac)
            self._jac = Batched("jac", partial(self._evaluated, jac, 2))

    def set_parameter(self, name: str, value: float) -> None:
        require_known([name], self.values)
        self.values[name] = float(value)

    @np.errstate(all="ignore")
    def residual(self, x: np.ndarray) -> np.ndarray:
        return self._f(x)

    @np.errstate(all="ignore")
    def jacobian(self, x: np.ndarray, spacing: float = _SPACING) -> np.ndarray:
        """The Jacobians, of shape (size, size, guesses)."""
        if self._jac is not None:
            return self._jac(x)
        largest = np.abs(x).max(axis=0)
        # An unknown near zero borrows a scale from the others, but not all of a huge one's.
        borrowed = np.where(largest > 0, 1e-2 * np.minimum(largest, np.sqrt(largest)), 1)
        increments = spacing * np.maximum(np.abs(x), borrowed)
        shifts = [unit[:, None] * increments for unit in np.eye(self.size)]
        columns = [self._f(x + shift, False) - self._f(x - shift, False) for shift in shifts]
        return np.stack(columns, axis=1) / (2 * increments)

    def mass(self, root: np.ndarray) -> np.ndarray | None:
        """The matrix of the time derivative, if the system has one."""
        if (mass := self.description.mass) is None:
            return None
        matrix = np.asarray(
            self._with_values("mass", mass)(root) if callable(mass) else mass, float
        )
        if matrix.shape != (self.size,) * min(matrix.ndim, 2) or not np.isfinite(matrix).all():
            raise ValueError(
                f"mass must be a finite number, a diagonal of {self.size} or a square matrix of "
                f"that size, not {mass!r}."
            )
        return matrix if matrix.ndim == 2 else matrix * np.eye(self.size)

    def settings(self) -> dict[str, Any]:
        """What every result records of its problem."""
        return common_settings(self.description, self.size, self.values)

    def functionals(self, values: np.ndarray) -> list[float]:
        return []

    def identity(self) -> dict[str, Any]:
        points = scattered(np.arange(self.size * 24), stream=1).reshape(3, self.size, 8)
        samples = [size * block for size, block in zip((1e-3, 1, 1e3), points, strict=True)]
        mass = self.mass(np.abs(points[1, :, 0]))
        return {
            "form": [checksum(self.residual(x)) for x in samples],
            "Jacobian": [checksum(self.jacobian(x)) for x in samples] if self._jac else None,
            "mass": None if mass is None else [checksum(mass)],
        }

    def _with_values(self, role: str, function: Callable[..., Any]) -> Callable[[np.ndarray], Any]:
        names = list(named_by(function, 1, self.values))
        require_arguments(role, function, ["x"], names)
        return lambda x: function(x, **{name: self.values[name] for name in names})

    def _evaluated(
        self, function: Callable[[np.ndarray], Any], rank: int, x: np.ndarray
    ) -> np.ndarray:
        try:
            made = function(x)
        except (OverflowError, ZeroDivisionError, ValueError) as error:
            # Where NumPy gives NaN or inf, the functions of `math` raise.
            if x.ndim > 1 or (isinstance(error, ValueError) and not _is_domain_error(error)):
                raise
            return np.full((self.size,) * rank, np.nan)
        if rank == 1:
            return self._rows("f", made, x)
        return np.stack([self._rows("Each row of jac", row, x) for row in self._sized("jac", made)])

    def _rows(self, name: str, rows: Any, x: np.ndarray) -> np.ndarray:
        values = np.empty(x.shape)
        for index, row in enumerate(self._sized(name, rows)):
            if np.iscomplexobj(row):
                raise ValueError(f"{name} must be real. Split it into real and imaginary parts.")
            values[index] = row
        return values

    def _sized(self, name: str, rows: Any) -> Any:
        if not hasattr(rows, "__len__") or len(rows) != self.size:
            raise ValueError(f"{name} must have one entry for each of the {self.size} unknowns.")
        return rows


def _is_domain_error(error: ValueError) -> bool:
    return str(error).startswith(
        ("math domain error", "expected a")
    )  # the latter since Python 3.14
