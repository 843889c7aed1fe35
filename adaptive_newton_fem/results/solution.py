"""One solution of a catalogue."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..problems.layout import Layout


@dataclass(frozen=True, eq=False)
class Solution:
    """One distinct solution.

    Attributes:
        name: Its name among the problem's known solutions; otherwise s1, s2, … by falling count.
        integral: The integral of its first component; for a `System`, the sum of the unknowns.
        largest: Its largest absolute value.
        count: How many guesses led to it.
        first_guess: The index of the first of them.
        morse_index: In how many directions its energy falls. None where the problem has no
            energy, or the field was not kept.
        unstable: How many modes grow under the problem's `mass`; without one, the Morse index.
        zero_modes: How many eigenvalues cannot be told from zero. Neither count includes them.
        functionals: The values of the problem's functionals; NaN where the field was not kept.
    """

    name: str
    integral: float
    largest: float
    count: int
    first_guess: int
    morse_index: int | None
    functionals: Mapping[str, float]
    _values: np.ndarray | None = field(repr=False)
    layout: Layout | None = field(repr=False)
    settings: Mapping[str, Any] = field(repr=False)
    unstable: int | None = None
    zero_modes: int | None = None

    @property
    def kept(self) -> bool:
        """Whether the field was kept; see `keep_solutions` of `sweep`."""
        return self._values is not None

    @property
    def scalars(self) -> dict[str, float]:
        """The problem's unknown numbers by name. They are among the `functionals` too."""
        return {name: self.functionals[name] for name in self.settings.get("scalars", ())}

    @property
    def values(self) -> np.ndarray:
        """The field at the result's `points`; for a `System`, the root."""
        if self._values is None:
            raise ValueError(
                f"The field of {self.name} was not kept, as it is among the rarest. Sweep again "
                "with a larger keep_solutions; with the same out=, only the fields are computed."
            )
        return self._values

    def function(self, space: Any = None) -> Any:
        """The solution as a DOLFINx `Function`.

        Args:
            space: A space like the sweep's, on any communicator; the call is then collective.
                If omitted, each rank gets the whole function on a mesh of its own.
        """
        if self.layout is None:
            raise ValueError("The root of a System is no Function. Use its .values.")
        function = self.layout.function(self.values, space)
        function.name = self.name
        return function
