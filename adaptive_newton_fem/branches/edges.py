"""Where a branch leaves the admissible set."""

from contextlib import suppress

import numpy as np
import scipy.optimize

from ..numerics.verification import are_same
from ..paths.points import Arc, Point, Refused
from .problem_path import ProblemPath


def on_the_edge(path: ProblemPath, inside: Point, outside: Point) -> Point | None:
    """The last admissible point between two, or None if that is the first of them. Collective."""
    corrector, admissible = path.corrector(), path.problem.admissible
    assert admissible is not None

    def margins(point: Point) -> np.ndarray:
        path.set_parameter(point.s)
        return admissible.margins(path.operator.whole(point.x)[None])[0]

    # Other margins may be zero all along the branch.
    first, last = margins(inside), np.nan_to_num(margins(outside), nan=-np.finfo(float).max)
    leaves, found = (last < 0) & (first > 0), {0.0: inside, 1.0: outside}

    def least(fraction: float) -> float:
        found[fraction] = found.get(fraction) or corrector.on_arc(arc, fraction)
        return float(np.nan_to_num(margins(found[fraction])[leaves], nan=-1).min())

    if leaves.any():
        with suppress(Refused):  # as beside a branch point on the edge
            arc = Arc.between(corrector.unknowns, inside, outside)
            scipy.optimize.brentq(least, 0, 1, xtol=corrector.tolerances.location, disp=False)
    points = (found[fraction] for fraction in sorted(found, reverse=True))
    edge = next(point for point in points if point is inside or path.admits(point.z, point.error))
    gap = corrector.unknowns.sizes(edge.z - inside.z)
    return None if are_same(gap, edge.error, inside.error) else edge
