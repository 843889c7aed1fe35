"""Newton's method on an extended system, as far as its mesh deserves.

It stops where the iteration's error in the measure is small beside the mesh's; see Amrein and
Wihler, arXiv:1408.5221. Steps keep close to the Newton flow, by the affine invariant test of
Deuflhard, "Newton Methods for Nonlinear Problems" (2004), section 3.3.
"""

from typing import NamedTuple

import numpy as np

from ..newton.verdict import TOLERANCE
from ..numerics.bordered import Bordered
from ..numerics.protocols import EPSILON, INFLATION, UNDERFLOW
from ..numerics.verification import NewtonMap
from .extended import Extended

# The iteration's share of the error.
_SHARE = 1 / 64
# A flow that needs more steps or shorter ones is taken to end at a singular Jacobian.
_MOST_STEPS, _SHORTEST = 100, 1e-4


class Solved(NamedTuple):
    system: Extended
    z: np.ndarray
    jacobian: Bordered  # the last one
    correction: np.ndarray  # the last one, which bounds the iteration's error
    steps: int
    began_near: bool  # whether the first full step contracted, as it does near a solution


class Norm:
    """The largest relative size among the components, beyond their rounding error."""

    def __init__(
        self, system: Extended, jacobian: Bordered, z: np.ndarray, delta: np.ndarray
    ) -> None:
        self._sizes = sizes = system.unknowns.sizes
        noise = system.scatter(z, terms(system, jacobian, z))
        self.noise = INFLATION * EPSILON * (sizes(jacobian.solve(noise)) + sizes(z)) + UNDERFLOW
        # A component that is zero has the scale of the terms that cancel in it.
        self.scales = sizes(z) + sizes(delta) + self.noise / (INFLATION * TOLERANCE)
        if system.target.kind:
            self.scales[system.unknowns.labels[system.size]] = system.target.scale
        self.scales[system.unknowns.labels[system.forces]] = np.inf

    def __call__(self, vector: np.ndarray) -> float:
        size = np.max(np.maximum(self._sizes(vector) - self.noise, 0) / self.scales)
        return float(size) if np.isfinite(size) else np.inf


def terms(system: Extended, jacobian: Bordered, z: np.ndarray) -> np.ndarray:
    """About the size of the terms in each equation of F."""
    signs = system.space.operator.unknowns.random(0)
    return abs(jacobian.matrix.times(z[: system.size] * signs))


def solved(
    system: Extended,
    reference: float | None,
    linearised: tuple[np.ndarray, Bordered] | None = None,
) -> Solved | None:
    """Where the flow leads from the system's start, or None if it ends. Collective.

    Args:
        system: The equations.
        reference: The measure's value in another space, whose distance shows the error of this
            one. Without it the solve goes on to rounding error.
        linearised: At the start, if that is at hand.
    """
    z, t, began_near = system.start, 1.0, True
    values, jacobian = linearised or system.linearised(z)
    delta, is_fresh = -jacobian.solve(values), True
    norm = Norm(system, jacobian, z, delta)
    for steps in range(1, _MOST_STEPS):
        if (size := norm(delta)) == np.inf or t < _SHORTEST:
            return None
        if not size:
            return Solved(system, z + delta, jacobian, delta, steps, began_near)
        simplified = -jacobian.solve(system.residual(trial := z + t * delta))
        deviation = norm(simplified - (1 - t) * delta) / (t * size)
        if t == 1 and deviation <= 1 / 4:
            z, delta, is_fresh = trial, simplified, False
            if reference is not None and norm(delta) <= _SHARE * norm(z - system.start):
                before, after = system.value(z), system.value(z + delta)
                if abs(after - before) <= _SHARE * abs(after - reference):
                    return Solved(system, z + delta, jacobian, delta, steps + 1, began_near)
            if deviation <= 1 / 8:
                continue
        elif t == 1 and deviation < np.inf and _is_rounding(system, jacobian, norm, z, delta):
            return Solved(system, z, jacobian, delta, steps, began_near)
        elif deviation <= 1 / 2:
            began_near &= steps > 1
            z, t = trial, min(t / max(3 * deviation, 1 / 4), 1)
        elif is_fresh:
            began_near &= steps > 1
            t *= max(1 / (3 * deviation), 1 / 8)
            continue
        values, jacobian = system.linearised(z)
        delta, is_fresh = -jacobian.solve(values), True
        norm = Norm(system, jacobian, z, delta)
    return None


def _is_rounding(
    system: Extended, jacobian: Bordered, norm: Norm, z: np.ndarray, delta: np.ndarray
) -> bool:
    newton = NewtonMap(system.unknowns, system.residual, lambda _, F: -jacobian.solve(F))
    return newton.is_negligible(z, delta, TOLERANCE * norm.scales + norm.noise)


def leads_elsewhere(coarse: Solved, system: Extended) -> bool:
    """Whether the start of a system on the coarse space, taken from a finer one, is another root's.

    Two solutions of a coarse mesh may lead to one of a finer mesh, but only one gets it back.
    """
    z, jacobian = system.start.copy(), coarse.jacobian
    z[system.forces] = coarse.z[system.forces]
    norm = Norm(coarse.system, jacobian, coarse.z, z - coarse.z)
    near = norm(z - coarse.z) / 4 + norm(coarse.correction) + TOLERANCE**0.5
    if norm(z - jacobian.solve(coarse.system.residual(z)) - coarse.z) <= near:
        return False
    back = solved(system, None)
    return back is not None and norm(back.z - coarse.z) > near
