"""A `System` with the interface that a sweep expects of a built problem."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._hashing import scattered
from ..newton.admissible import FunctionSet, as_margins
from .batches import Batched
from .description import System, common_settings
from .identity import checksum, sampled_marks
from .parameters import named_by, require_known
from .slips import require_arguments

# The relative step of central differences, near the cube root of the machine's precision.
_SPACING = 1e-6


class DiscreteSystem:
    """Evaluates a system on arrays of shape (size, guesses)."""

    layout = None

    def __init__(self, system: System) -> None:
        self.description, self.size = system, system.size
        self.field_size, self.component = self.size, np.arange(self.size)
        self.weights, self.values = np.ones(self.size), dict(system.parameters)
        self.admissible = None
        if system.admissible is not None:
            function = self._with_values("admissible", system.admissible)
            margins = Batched("admissible", lambda x: as_margins(function(x), x.shape[1:]))
            self.admissible = FunctionSet(
                np.errstate(all="ignore")(lambda x: margins(x.T.copy()).T)
            )
        f = self._with_values("f", system.f)
        self._f, self._jac = Batched("f", partial(self._evaluated, f, 1)), None
        if system.jac is not None:
            jac = self._with_values("jac", system.jac)
            self._jac = Batched("jac", partial(self._evaluated, jac, 2))
        self._functionals = {
            name: self._with_values(f"The functional {name!r}", function)
            for name, function in system.functionals.items()
        }

    def set_parameter(self, name: str, value: float) -> None:
        require_known([name], self.values)
        self.values[name] = float(value)

    def completed(self, fields: np.ndarray) -> np.ndarray:
        return fields

    @np.errstate(all="ignore")
    def residual(self, x: np.ndarray, checked: bool = True) -> np.ndarray:
        """Unless it is `checked`, f is trusted to treat the columns as it has done so far."""
        return self._f(x, checked)

    @np.errstate(all="ignore")
    def jacobian(self, x: np.ndarray, checked: bool = True) -> np.ndarray:
        """The Jacobians, of shape (size, size, guesses)."""
        if self._jac is not None:
            return self._jac(x, checked)
        largest = np.abs(x).max(axis=0)
        # An unknown near zero borrows a scale from the others, but not all of a huge one's.
        borrowed = np.where(largest > 0, 1e-2 * np.minimum(largest, np.sqrt(largest)), 1)
        increments = _SPACING * np.maximum(np.abs(x), borrowed)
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

    @np.errstate(all="ignore")
    def functionals(self, values: np.ndarray) -> list[float]:
        made = {name: function(values.copy()) for name, function in self._functionals.items()}
        for name, value in made.items():
            if np.size(value) != 1 or np.asarray(value).dtype.kind not in "biuf":
                raise TypeError(f"The functional {name!r} must give one real number for a root.")
        return [float(np.ravel(value)[0]) for value in made.values()]

    def identity(self) -> dict[str, Any]:
        points = scattered(np.arange(self.size * 24), stream=1).reshape(3, self.size, 8)
        samples = [size * block for size, block in zip((1e-3, 1, 1e3), points, strict=True)]
        mass = self.mass(np.abs(points[1, :, 0]))
        return {
            "form": [checksum(self.residual(x)) for x in samples],
            "Jacobian": [checksum(self.jacobian(x)) for x in samples] if self._jac else None,
            "mass": None if mass is None else [checksum(mass)],
            "admissible": self.admissible and True,
            **self.exact_marks(),
        }

    @np.errstate(all="ignore")
    def exact_marks(self) -> dict[str, Any]:
        points = sample_points(self.size, 256)
        marks = sampled_marks("f", self.residual(points))
        if self._jac is not None:
            marks |= sampled_marks("jac", self.jacobian(points[:, :32]))
        if (mass := self.mass(np.abs(scattered(np.arange(self.size), stream=1)))) is not None:
            marks |= sampled_marks("the mass", mass[..., None])
        if self.admissible is not None:
            marks |= sampled_marks("admissible", self.admissible.margins(points.T).T)
        if self._functionals:
            rows = np.transpose([self._sampled_functionals(x) for x in points.T])
            marks |= sampled_marks("the functionals", rows)
        return marks

    def _sampled_functionals(self, x: np.ndarray) -> list[float]:
        try:
            return self.functionals(x)
        except (ArithmeticError, ValueError):  # outside the domain of a function of `math`
            return [np.nan] * len(self._functionals)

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
        values = np.empty(x.shape, complex if x.dtype.kind == "c" else float)
        for index, row in enumerate(self._sized(name, rows)):
            if x.dtype.kind != "c" and np.iscomplexobj(row):
                raise ValueError(f"{name} must be real. Split it into real and imaginary parts.")
            values[index] = row
        return values

    def _sized(self, name: str, rows: Any) -> Any:
        if not hasattr(rows, "__len__") or len(rows) != self.size:
            raise ValueError(f"{name} must have one entry for each of the {self.size} unknowns.")
        return rows


def sample_points(size: int, count: int) -> np.ndarray:
    """Fixed points in columns. Each unknown has sizes from 10⁻⁹ to 10⁹, so each term rules in some.

    A part of them is positive, and a part has all unknowns alike, for functions of small domain.
    """
    exponents, signs = scattered(np.arange(2 * size * count), stream=8).reshape(2, size, count)
    kind = np.arange(count) % 4
    exponents = np.where(kind == 0, exponents[0] / 2 + exponents / 100, exponents)
    return 10 ** (9 * exponents) * np.where(kind < 2, 1, np.sign(signs))


def _is_domain_error(error: ValueError) -> bool:
    return str(error).startswith(
        ("math domain error", "expected a")
    )  # the latter since Python 3.14
