"""Branches of families: of solutions that a continuous symmetry moves, and that are held in place.

Beyond a pitchfork such a branch may only repeat its own images, so it ends there.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..numerics.verification import are_same
from ..operators.pinned import verified_member
from ..paths.points import RESOLVED, Ending, Point, Refused
from .problem_path import ProblemPath

MEETS = "it meets a more symmetric branch"
DRIFTS = "it would drift, or the mesh pushes it aside"


def centred(path: ProblemPath, seed: Point) -> Point:
    """The member of a seed's family that the mesh pushes neither way."""
    path.set_parameter(seed.s)
    if (root := verified_member(path.operator, seed.x, centres=True)) is None:
        return seed
    z, error = np.append(root.values, seed.s), np.append(root.error, seed.error[-1])
    linear = path.pinned_at(z, error).corrector().linearised(z)
    tangent = np.append(-linear.jacobian.solve(linear.slope), 1) * seed.tangent[-1]
    # A rotation shares the motion of one component among others.
    moved = path.unknowns.with_parameter.sizes(tangent) * np.nan_to_num(
        seed.scale[-1] / abs(seed.tangent[-1])
    )
    return Point(
        z, tangent, error, np.where(seed.scale > 0, seed.scale, moved * (moved > RESOLVED * error))
    )


def root_of(path: ProblemPath, seed: Point, junction: Point) -> Point | None:
    """The branch point beside a seed as the last point on the way back, if the branch ends there.

    That spares steps onto a point at which many modes are critical.
    """
    symmetry, operator = path.symmetry, path.operator
    assert symmetry is not None
    there = symmetry.aligned(operator.whole(junction.x), here := operator.whole(seed.x))
    gap = operator.owned(symmetry.aligned(2 * there - here, here) - here)
    z, sizes = np.append(operator.owned(there), junction.s), path.unknowns.sizes
    if not sizes(gap).max() < sizes(chord := z[:-1] - seed.x).max():
        return None
    error = np.append(symmetry.slack(there, junction.error[:-1]), junction.error[-1])
    return replace(
        junction, z=z, tangent=np.append(chord, 0), error=error, scale=seed.scale, turns=True
    )


def end_of_a_family(
    path: ProblemPath, points: list[Point], point: Point
) -> tuple[Point | None, str | None]:
    """The point to add, and why the branch ends there if it only goes on to its own images."""
    start, last, symmetry = points[0], points[-1], path.symmetry
    assert path.pin is not None and symmetry is not None
    if not path.pin.needs_no_force(point.x):
        return None, DRIFTS
    if last.turns and len(points) > 1:
        near, far = sorted((points[-2].reversed(), point), key=lambda one: abs(one.s - last.s))
        first = last if far is point else last.reversed()
        # At a true fold the two sides are alike as they stand, and not only after a motion.
        one, other = path.operator.whole(near.x), path.operator.whole(far.x)
        moved = path.operator.owned(symmetry.aligned(one, other) - one)
        is_moved = not are_same(path.unknowns.sizes(moved), symmetry.slack(one, near.error[:-1]))
        if is_moved and path.passes_through(first, far, near.z, near.error):
            return None, MEETS
    is_across = (last.s - start.s) * (point.s - start.s) < 0
    if is_across and path.passes_through(last, point, start.z, start.error):
        with suppress(Refused):
            return path.corrector().land(last, point, start.s), Ending.CLOSED.value
    return point, None


def repinned(path: ProblemPath, point: Point) -> tuple[ProblemPath, Point] | None:
    """The path held at this point, and the point on that, once the old reference is too far."""
    pinned, tangent = path.pinned_at(point.z, point.error), point.tangent.copy()
    if path.pin is None or pinned.pin is None or not path.pin.has_turned(pinned.pin.tangents):
        return None
    tangent[:-1] -= pinned.pin.phases(tangent[:-1]) @ pinned.pin.tangents
    return pinned, replace(point, tangent=tangent, linear=None)
