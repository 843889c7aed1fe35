"""The order in which a solve tries its methods."""

from collections.abc import Iterator
from typing import NamedTuple

from ..newton.equations import Equations, Vector
from ..newton.iterates import Iterate, newton_iterates
from ..newton.iteration import Stretch
from ..newton.rule import StepRule


class Stage(NamedTuple):
    """One attempt. It ends with its iterates, or at the first that has a status of failure."""

    method: str | None  # None for the step rule
    start: Vector
    iterates: Iterator[Iterate]


def stages(
    equations: Equations,
    guess: Vector,
    rule: StepRule,
    tolerance: float,
    stretch: Stretch | None = None,
) -> Iterator[Stage]:
    yield Stage(None, guess, newton_iterates(equations, guess, rule, tolerance, stretch))
