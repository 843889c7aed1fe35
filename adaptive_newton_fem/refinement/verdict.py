"""Whether what has been followed over the meshes is a solution or special point of the PDE."""

import numpy as np

from ..newton.verdict import TOLERANCE
from ..numerics.protocols import INFLATION
from ..problems.building import is_admissible
from ..stability.spectrum import Stability
from .levels import Enriched, Level
from .solving import Norm


def index_of(level: Level) -> tuple[str, int] | None:
    """The name and the value of a solution's best count of growing modes, or None."""
    system, z = level.solve.system, level.solve.z
    sizes, x = level.space.operator.unknowns.sizes, system.field(z)
    is_regular = not len(level.state.free)
    error = sizes(level.solve.correction[: system.size]) if is_regular else None
    found = Stability(level.space.operator).at(x, 0, error, True, is_regular=is_regular)
    if found.morse_index is not None:
        return "Morse index", found.morse_index
    if found.unstable is not None:
        return "number of growing modes", found.unstable
    # Without a mass, only the sign of the Jacobian's determinant has a meaning.
    return None if found.growing is None else ("index modulo 2", found.growing % 2)


def differ(one: tuple[str, int], other: tuple[str, int]) -> bool:
    return bool(one[1] != other[1] if one[0] == other[0] else (one[1] - other[1]) % 2)


def is_exact(level: Level, start: np.ndarray) -> bool:
    """Whether a field of the first mesh, as it lies on the last, solves that one too."""
    system, z = level.solve.system, level.solve.z
    move = np.zeros(z.size)
    move[: system.size] = z[: system.size] - level.space.operator.owned(start)
    return Norm(system, level.solve.jacobian, z, move)(move) <= TOLERANCE


def is_undecided(level: Level, enriched: Enriched, earlier: Enriched) -> bool:
    """Whether the force that holds the level is neither zero within its error, nor clearly more."""
    error = _error_of_force(level, enriched, earlier)
    return error < enriched.force <= INFLATION * error


def _error_of_force(level: Level, enriched: Enriched, earlier: Enriched) -> float:
    changes = abs(enriched.force - level.force) + abs(enriched.force - earlier.force)
    return changes + INFLATION * enriched.force_error


def flaw(level: Level, enriched: Enriched, earlier: Enriched) -> str | None:
    """What tells against the last level, to follow the name of what it is."""
    if enriched.force > INFLATION * _error_of_force(level, enriched, earlier):
        if level.target.kind == "branch":
            return "breaks up under refinement: the PDE's branches pass each other"
        return "holds still only under a force, which does not vanish under refinement"
    level.solve.system.field(level.solve.z)
    if not is_admissible(level.space.problem, level.state.field, 2 * enriched.gaps):
        return "leaves the admissible set under refinement"
    return None
