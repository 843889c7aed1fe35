"""Special points, as the roots of test functions that are solved for on corrected points.

A test function is interpolated through three points. Its real roots within a step are special
points, and its complex ones close by are places where two might hide. The step is cut about each
until the root is known, or has gone.
"""

import math
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from ..numerics.dense import DenseJacobian
from ..numerics.krylov import NotConverged, balanced, projection
from ..numerics.protocols import EPSILON, Map
from .corrector import Corrector
from .points import RESOLVED, Arc, Point, Refused

BEND = 0.3  # of a test function over a step, which steps aim to stay under
# A complex root within this share of a step might be two real ones, as interpolation errs.
_NEAR = 0.3
# A cut keeps this share of its arc away from the root, where another path may cross.
_MARGIN = 0.02
# A root takes about ten arcs. Rounding error in a test function would take any number.
_MOST_ARCS = 200


class Interpolant(NamedTuple):
    """What three points tell of a test function."""

    roots: np.ndarray  # complex, as fractions of the arc
    bend: float = 0.0  # its second difference over its first, which the next step keeps small
    curvature: float = 0.0  # its second difference over its size
    is_unexplained: bool = False  # whether its ends differ in a way that no root accounts for

    def to_examine(self, slack: float = 0.0, flat: float = _NEAR) -> np.ndarray:
        """The roots on or near the arc, or else a complex one where two might hide.

        That is the middle if the curvature is not `flat`, or an end with a root just beyond it.
        """
        near = self.roots[np.abs(self.roots.imag) < _NEAR]
        if (roots := near[(near.real > 0) & (near.real <= 1 + slack)]).size:
            return roots
        if self.curvature >= flat:
            return np.array([0.5 + 1j * _NEAR])
        # Interpolation errs by about the bend, so even the sign of the slope there is in doubt.
        beyond = near[np.abs(near.real - 0.5) < 0.5 + min(self.bend, _NEAR / 3)]
        return np.clip(beyond.real[:1], 0, 1) + 1j * _NEAR


class TestFunction(Protocol):
    is_singular: bool  # whether the bordered matrix is, at a root
    spans_others: bool  # whether it holds on an arc with another kind of point

    def interpolant(self, arc: Arc, third: Point | None) -> Interpolant:
        """Through the ends of an arc, and a point outside it if there is one."""

    def described(self, point: Point, arc: Arc) -> Point | None:
        """The special point at a root on a short arc, or None if there only seemed to be one."""


def quadratic_roots(constant: float, linear: float, square: float) -> np.ndarray:
    """Both roots, with no loss of digits. One that does not exist is not finite."""
    root = np.sqrt(complex(linear**2 - 4 * constant * square))
    half = -(linear + math.copysign(1, linear) * root) / 2
    return np.array([constant, half]) / np.array([half, square])


class Folds:
    """The test function is ds, the last entry of the tangent."""

    is_singular = spans_others = False

    def interpolant(self, arc: Arc, third: Point | None) -> Interpolant:
        first, last = (arc.metric.unit(end.tangent)[-1] for end in (arc.first, arc.last))
        linear, square, cube = arc.s_terms
        if arc.is_smooth and arc.range_of_s() > RESOLVED * (arc.first.error + arc.last.error)[-1]:
            return Interpolant(quadratic_roots(linear, 2 * square, 3 * cube))
        return Interpolant(np.array([first / (first - last)] * int(first * last < 0), complex))

    def described(self, point: Point, arc: Arc) -> Point | None:
        turns = arc.first.tangent[-1] * arc.last.tangent[-1] < 0
        return replace(point, kind="fold", multiplicity=1, turns=True) if turns else None


class BranchPoints:
    """The test function is the bordered matrix B itself, whose roots are where it is singular.

    They are the eigenvalues of a small quadratic pencil. That needs neither a determinant nor a
    mass, counts double points, and is the same in all units. See Ruhe, "Algorithms for the
    nonlinear eigenvalue problem", SIAM J. Numer. Anal. 10 (1973).
    """

    is_singular, spans_others = True, False

    def __init__(self, corrector: Corrector, is_quadratic: bool) -> None:
        """A linear interpolant takes half the solves, and sees no two roots of one eigenvalue."""
        self._corrector, self._is_quadratic = corrector, is_quadratic

    def interpolant(self, arc: Arc, third: Point | None) -> Interpolant:
        others = [(third, arc.fraction_of(third.z))] if third and self._is_quadratic else []
        found = self._about(arc, arc.last, 1.0, [(arc.first, 0.0), *others])
        if (np.abs(roots := found.roots) < _NEAR / 3).any():
            # Roots are exact near the factorised end only, and their side of the other end matters.
            near = self._about(arc, arc.first, 0.0, [(arc.last, 1.0), *others]).roots
            roots = np.append(near[near.real < 0.5], roots[roots.real >= 0.5])
        return found._replace(roots=roots)

    def described(self, point: Point, arc: Arc) -> Point | None:
        further = (arc.last, arc.first)[arc.fraction_of(point.z) > 0.5]
        null = null_vectors(self._corrector, point, further, arc.metric.normal(arc.axis))
        if not len(null):
            return None
        turns = arc.first.tangent[-1] * arc.last.tangent[-1] < 0
        # The null vector of J is that combination with the tangent which leaves s as it is.
        mode = point.tangent if turns else null[0] * point.tangent[-1] - point.tangent * null[0, -1]
        return replace(point, kind="branch", multiplicity=len(null), turns=turns, mode=mode[:-1])

    def _about(
        self, arc: Arc, pole: Point, place: float, others: list[tuple[Point, float]]
    ) -> Interpolant:
        corrector, normal = self._corrector, arc.metric.normal(arc.axis)
        changes = _changes(corrector, pole, [point for point, _ in others], normal)
        try:
            if isinstance(corrector.linearisation(pole).jacobian, DenseJacobian):
                matrices = np.array([change(np.eye(normal.size)) for change in changes])
            else:
                matrices = projection(changes, corrector.unknowns, range(5, 16), 0.05).matrices
            if not matrices.size:
                return Interpolant(np.empty(0, complex))
            # B(pole)⁻¹B = I + τ·linear + τ²·square, by divided differences in τ = fraction − place.
            taus = [fraction - place for _, fraction in others]
            linear, curvature, rates = matrices[0] / taus[0], 0.0, [0.0]
            companion = -linear
            if len(others) > 1:
                square = (matrices[1] / taus[1] - linear) / (taus[1] - taus[0])
                slopes = np.array([square, linear, linear + taus[1] * square])
                curvature, *rates = np.abs(np.linalg.eigvals(slopes)).max(axis=1)
                top = np.hstack([taus[0] * square - linear, -square])
                companion = np.vstack([top, np.eye(*top.shape)])
            inverses = np.linalg.eigvals(companion).astype(complex)
            # Turning a stiff solid bends B, but brings no root nearer.
            curvature = min(curvature, abs(inverses).max() ** 2)
            # So does the path's own turn, which the step has already been judged by.
            turn = arc.metric.angle(arc.first.tangent, arc.last.tangent)
            bend = curvature / (max(rates) + turn + EPSILON ** (1 / 3))
            return Interpolant(place + 1 / inverses, bend, curvature / (1 + rates[0]))
        except (NotConverged, np.linalg.LinAlgError):
            raise Refused from None


def _changes(
    corrector: Corrector, pole: Point, others: list[Point], normal: np.ndarray
) -> list[Map]:
    """B(pole)⁻¹B(other) − I for each of the others."""
    linears = [corrector.linearisation(other) for other in others]
    own = corrector.linearisation(pole)
    solve = own.bordered(normal).solve
    return [lambda v, other=other: solve(other.times(v) - own.times(v)) for other in linears]  # type: ignore[misc]


def null_vectors(corrector: Corrector, point: Point, near: Point, normal: np.ndarray) -> np.ndarray:
    """Rows that span the null space of B at a branch point, by subspace iteration.

    On that space B(near)⁻¹B(point) − I is −1, and elsewhere it is as small as `near` is close.
    """
    unknowns, (change,) = corrector.unknowns, _changes(corrector, near, [point], normal)
    scales = balanced(change, unknowns).scales
    basis = images = np.empty((0, normal.size))
    while len(basis) < unknowns.entries.sum() - 1:
        other = balanced(change, unknowns, stream=7 + len(basis))
        image = other.image * other.scales / scales
        for _ in range(5):
            whole = unknowns.dot(image, image)
            for _ in range(2):
                image = image - unknowns.dot(basis, image) @ basis
            left = unknowns.dot(image, image)
            vector = image / np.sqrt(left) if left > EPSILON * whole else 0 * image
            image = change(vector * scales) / scales
        if not abs(unknowns.dot(vector, image)) > _NEAR:
            break
        basis, images = np.vstack([basis, vector]), np.vstack([images, image])
    values, vectors = np.linalg.eig(unknowns.total(basis * unknowns.weights @ images.T))
    vectors = np.where(values.imag < 0, vectors.imag, vectors.real)
    return vectors.T[np.abs(values + 1) < 0.5] @ basis * scales


class _Estimate(NamedTuple):
    z: np.ndarray
    shift: float  # from the estimate before, in steps
    shift_in_s: float
    doubt: float = math.inf  # the most that interpolation can have put it out, in steps
    arc: Arc | None = None  # on which it was made, if that holds no other root


class Locator:
    """Finds the special points within one step."""

    def __init__(self, corrector: Corrector, step: Arc) -> None:
        self._corrector, self._step = corrector, step
        self._tolerance, self._arcs = corrector.tolerances.location, 0

    def points(
        self,
        test: TestFunction,
        arc: Arc,
        interpolant: Interpolant,
        before: _Estimate | None = None,
        was: float = math.inf,
    ) -> list[Point]:
        """The special points on an arc, each between two regular ones that are close to it.

        Raises:
            Refused: If the path is not unbroken there.
        """
        # A smooth function is much flatter on a part. One that is not has finer features yet.
        flat = _NEAR if before is None else _NEAR / 3
        if before is None and interpolant.bend > 2 * BEND:
            # About an extremum, the ends may agree by chance with two roots between them.
            flat = _NEAR / 10
        if not (roots := interpolant.to_examine(self._tolerance, flat)).size:
            return []
        self._arcs += 1
        if self._arcs > _MOST_ARCS:
            raise Refused
        step, length = self._step, self._in_steps(arc.last.z - arc.first.z)
        middle = float(roots.real.mean())
        if (spread := float(np.abs(roots - middle).max())) > _NEAR / 2:
            middle = float(roots.real.min())
        z = arc.at(middle := min(middle, 1.0))
        estimate = _Estimate(z, math.inf, math.inf)
        if before is not None:
            estimate = _Estimate(z, self._in_steps(z - before.z), abs(z[-1] - before.z[-1]))
        # Once the arc is short the estimates converge fast, and only rounding error stops them.
        is_noisy = length < _MARGIN**2 and before is not None
        is_noisy = is_noisy and estimate.shift > max(before.shift / 4, before.doubt)  # type: ignore[union-attr]
        estimate = estimate._replace(doubt=4 * (interpolant.bend + spread) * length, arc=arc)
        noise = (arc.first.error + arc.last.error)[-1]
        least = self._tolerance * step.range_of_s() + noise
        has_converged = estimate.shift <= self._tolerance or is_noisy
        is_single = spread * length <= max(RESOLVED * self._tolerance, 4 * estimate.shift)
        is_level = before is not None and arc.range_of_s() <= least + RESOLVED * noise
        shift = max(estimate.shift_in_s, before.shift_in_s if before and is_noisy else 0)
        error = least + min(
            4 * shift + arc.range_of_s(middle - spread, middle + spread),
            math.inf if is_noisy else arc.range_of_s(),
        )
        # Where s turns as well, only a level arc shows that no fold lies beside the root.
        may_hide_a_fold = test.is_singular and arc.first.tangent[-1] * arc.last.tangent[-1] < 0
        if (has_converged and is_single and not may_hide_a_fold) or is_level:
            # Rounding error may have pushed a part of a multiple root off so short an arc.
            around = before.arc if before and (is_level or is_noisy) else None
            try:
                return self._located(test, arc, middle, error, around)
            except Refused:
                if length < self._tolerance:
                    raise

        # Where the last estimate has not even halved the arc, wide cuts will.
        margin = _NEAR / 2 if length > was / 2 else min(max(1.5 * spread, _MARGIN), _NEAR / 2)
        cuts = [
            cut for cut in (middle - margin, middle + margin) if margin / 4 < cut < 1 - margin / 4
        ]
        # An estimate of another root shows no error.
        is_known = before is not None and 0 <= arc.fraction_of(before.z) <= 1
        may_do = length < 1 / 3 and is_known and spread * length <= self._tolerance**0.5
        try:
            nodes = [arc.first, *(self._corrector.on_arc(arc, cut) for cut in cuts), arc.last]
            parts = [Arc.between(self._corrector.unknowns, *ends) for ends in pairwise(nodes)]
        except Refused:
            if may_do:  # no solve comes nearer to the singularity
                return self._located(test, arc, middle, error)
            raise Refused(shorter=0.8 * max(step.fraction_of(z), 0.1)) from None
        inner = sum(cut < middle for cut in cuts)
        is_plain = spread <= margin / 1.5 and interpolant.curvature < _NEAR / 3
        found: dict[int, list[Point]] = {}
        for index in sorted(range(len(parts)), key=lambda index: index != inner):
            # Of several estimates, one may be so far out that its root lies in another part.
            if index == inner or not found[inner] or not is_plain or spread > _MARGIN / RESOLVED:
                third = self._third(nodes, index)
                own = test.interpolant(parts[index], third)
                # Only estimates of one and the same root show how they converge.
                is_same = index == inner and is_plain
                if is_same and may_do and self._is_drowned(parts[index], own, interpolant):
                    return self._located(test, arc, middle, error + parts[index].range_of_s())
                known = estimate if is_same else _Estimate(z, math.inf, math.inf)
                found[index] = self.points(test, parts[index], own, known, length)
        points = []
        for index in sorted(found):
            if part := found[index]:
                points += [nodes[index]] * bool(part[0].kind) + part
                points += [nodes[index + 1]] * bool(part[-1].kind)
        return [point for point in dict.fromkeys(points) if point not in (arc.first, arc.last)]

    def _is_drowned(self, part: Arc, own: Interpolant, whole: Interpolant) -> bool:
        """Whether rounding error makes a test function rougher on a part, too short to matter."""
        negligible = self._tolerance * self._corrector.longest(part.first.s)
        return own.curvature > whole.curvature and part.range_of_s() <= negligible

    def _in_steps(self, vector: np.ndarray) -> float:
        return abs(self._step.metric.dot(vector, self._step.axis)) / self._step.length

    def _third(self, nodes: list[Point], index: int) -> Point:
        """The nearest node outside a part, which interpolates it best."""
        others = [*nodes[:index], *nodes[index + 2 :]]
        return min(others, key=lambda other: self._in_steps(other.z - nodes[index].z))

    def _located(
        self, test: TestFunction, arc: Arc, fraction: float, error: float, around: Arc | None = None
    ) -> list[Point]:
        corrector = self._corrector
        try:
            if test.is_singular:
                raise Refused
            point = corrector.on_arc(arc, fraction)
        except Refused:
            point = corrector.at_singularity(arc, fraction, self._step.last, None)
            # Rounding error turns the tangents beside a singular point, but not the step's cubic.
            step = self._step
            smooth = step.tangent_at(step.fraction_of(point.z))
            if step.metric.angle(point.tangent, smooth) > corrector.tolerances.turn / 2:
                point.tangent = smooth
        # The field lies on the arc. Where s is flat, its error grows as the cube root of that in s.
        extent = sum(corrector.unknowns.sizes(arc.tangent_at(end)) for end in (0, 1))
        extent *= np.fmin(np.cbrt(np.divide(error, arc.range_of_s())), 1)
        point.error = np.append((point.error + extent)[:-1], error + point.error[-1])
        described = test.described(point, arc)
        if described and around and test.is_singular and (wider := test.described(point, around)):
            described.multiplicity = max(described.multiplicity, wider.multiplicity)
        return [] if described is None else [described]
