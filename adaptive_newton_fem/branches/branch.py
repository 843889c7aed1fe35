"""A branch and a special point, as users see them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ..paths.points import Ending
from ..problems.layout import Layout
from .records import KINDS, Curve

if TYPE_CHECKING:
    from dolfinx.fem import Function, FunctionSpace


class Branch:
    """A curve of solutions, which goes on through its folds and branch points.

    Attributes:
        parameter: The parameter at each point, in the order along the curve.
        integral: The integral of the first component; for a `System`, the sum of the unknowns.
        largest: The largest absolute value.
        unstable: The number of growing modes; −1 where stability is not defined, or unknown.
        functionals: The problem's functionals, by name.
        kind: "fold", "branch" or "hopf" at a special point, and "" elsewhere.
        ends: Why it ends, at its first point and at its last.
    """

    def __init__(self, curve: Curve, functionals: list[str], layout: Layout | None) -> None:
        self._curve, self._layout, numbers = curve, layout, curve.numbers
        self.parameter, self.unstable = numbers.parameter, numbers.unstable
        self.integral, self.largest = numbers.measures[:, 0], curve.largest
        self.functionals = dict(zip(functionals, numbers.measures.T[1:], strict=True))
        self.kind = np.array(KINDS)[numbers.kind]
        self.ends: tuple[str, str] = tuple(numbers.ends.tolist())

    def __len__(self) -> int:
        return len(self.parameter)

    def __repr__(self) -> str:
        low, high = self.parameter.min(), self.parameter.max()
        return f"<Branch of {len(self)} points between {low:.6g} and {high:.6g}>"

    def values(self, index: int) -> np.ndarray:
        """The field at a point, in the order of the layout; for a `System`, the root."""
        return self._curve.values(index)[: self._curve.field_size]

    def _mode(self, index: int) -> np.ndarray | None:
        """The critical mode of a special point, with the largest value 1."""
        if (mode := self._curve.mode(index)) is None or not (
            mode := mode[: self._curve.field_size]
        ).any():
            return None
        return mode / mode[np.abs(mode).argmax()]

    def function(self, index: int, space: "FunctionSpace | None" = None) -> "Function":
        """The solution at a point as a DOLFINx `Function`; see `Solution.function`."""
        if self._layout is None:
            raise ValueError("The root of a System is no Function. Use .values.")
        return self._layout.function(self.values(index), space)


@dataclass(frozen=True, eq=False)
class SpecialPoint:
    """A point at which eigenvalues cross the imaginary axis.

    Attributes:
        kind: "fold", "branch" or "hopf".
        parameter: Where it is. `integral`, `largest` and `functionals` are as for a `Branch`.
        multiplicity: How many real eigenvalues, or complex pairs, cross together.
        frequency: The angular frequency of the oscillation at a Hopf point; otherwise None.
        branches: The numbers of the branches through it.
        index: Its index on the first of those.
        error: A bound on the error of `parameter`, on this mesh.
        scalars: The problem's unknown numbers by name.
    """

    kind: str
    parameter: float
    integral: float
    largest: float
    functionals: Mapping[str, float]
    multiplicity: int
    frequency: float | None
    branches: tuple[int, ...]
    index: int
    _branch: Branch = field(repr=False)
    error: float = 0.0
    _parameters: Mapping[str, float] = field(default_factory=dict, repr=False)  # all, by name
    scalars: Mapping[str, float] = field(default_factory=dict)
    _name: str = field(default="", repr=False)  # of the parameter

    @property
    def values(self) -> np.ndarray:
        """The field, in the order of the layout; for a `System`, the root."""
        return self._branch.values(self.index)

    def function(self, space: "FunctionSpace | None" = None) -> "Function":
        """The solution as a DOLFINx `Function`; see `Solution.function`."""
        return self._branch.function(self.index, space)


def in_view(branch: Branch, span: float) -> slice:
    """Without the far tail of a branch that runs off, which would crowd a picture."""
    kept = [0, len(branch)]
    for side, order in enumerate((slice(None), slice(None, None, -1))):
        s, kind = branch.parameter[order], branch.kind[order]
        if branch.ends[side] == Ending.RUNS_OFF.value:
            tail = int(np.argmax((abs(s - s[0]) > span / 100) | (kind != "")))
            kept[side] += (1 - 2 * side) * max(tail - 2, 0)
    return slice(*kept)
