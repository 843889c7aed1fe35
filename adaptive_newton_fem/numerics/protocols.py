"""What the core asks of a problem, and the constants of double precision."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from .unknowns import Unknowns

type Map = Callable[[np.ndarray], np.ndarray]

EPSILON = float(np.finfo(float).eps)
# Below this, a number's square underflows. It counts as zero.
UNDERFLOW = float(np.finfo(float).tiny) ** 0.5
# A ball is this many times as wide as the corrections that it has to hold.
INFLATION = 16


class Jacobian(Protocol):
    """A linearisation. It is factorised when it is first solved with."""

    @property
    def is_singular(self) -> bool:
        """Whether a pivot was exactly zero, so that solves leave a part out."""

    def times(self, vector: np.ndarray) -> np.ndarray: ...

    def solve(self, right: np.ndarray) -> np.ndarray:
        """J⁻¹·right, or NaN if the linear solver fails."""


class Operator(Protocol):
    """The F of F(x) = 0. Outside its domain, the residual is not finite."""

    unknowns: Unknowns

    def residual(self, x: np.ndarray) -> np.ndarray: ...

    def jacobian(self, x: np.ndarray) -> Jacobian: ...
