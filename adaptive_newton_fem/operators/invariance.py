"""Finding a problem's continuous symmetry, by moving fields and asking the residual."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ..newton.components import Components
from ..newton.verdict import TOLERANCE
from ..numerics.protocols import EPSILON, Map
from ..numerics.symmetry import Symmetry
from ..problems.discrete import DiscreteProblem
from ..problems.layout import Layout
from ..problems.numbering import scalar_components
from ..problems.periodic import SAME_PLACE

type Sample = tuple[np.ndarray, np.ndarray]  # a field, and its residual

# Of central differences. They are right to about its square.
_STEP = EPSILON ** (1 / 3)


@np.errstate(all="ignore")
def symmetry_of(problem: DiscreteProblem, residual: Map) -> Symmetry | None:
    """At the parameters' present values. `residual` takes and gives whole vectors. Collective."""
    probe = _Probe(problem, residual)
    lattice, inversion = _lattice(probe) if problem.layout.periodic else (None, None)
    generators = _rotations(probe)
    if lattice is None and not len(generators):
        return None
    lattice = np.arange(problem.field_size) if lattice is None else lattice
    vectors, charges = _eigenvectors(generators, int(problem.component.max()) + 1)
    return Symmetry(problem.component, lattice, inversion, probe.on_entries(vectors), charges)


class _Probe:
    def __init__(self, problem: DiscreteProblem, residual: Map) -> None:
        self.problem, self.residual, self._samples = problem, residual, {}  # type: ignore[var-annotated]
        self._components = Components(problem.component)
        self.entries = [
            np.flatnonzero(problem.component == c) for c in range(self._components.count)
        ]

    def samples(self) -> Iterator[Sample]:
        """Those at which the residual is finite. The roughest come first, and tell the most."""
        prescribed, fields = self.problem.prescribed, self.problem.sample_fields()
        for index in sorted(range(len(fields)), key=lambda index: -(index % 3)):
            if index not in self._samples:
                field = np.where(np.isnan(prescribed), fields[index], prescribed)
                self._samples[index] = field, self.residual(field)
            if np.isfinite(self._samples[index][1]).all():
                yield self._samples[index]

    def agree(self, one: np.ndarray, other: np.ndarray) -> bool:
        gaps, sizes = self._components.largest(np.array([one - other, other]))
        return bool((gaps <= TOLERANCE * sizes).all())

    def relative(self, values: np.ndarray) -> np.ndarray:
        """Factors that give each component of a residual the size 1."""
        sizes = self._components.largest(values[None])[0]
        return 1 / np.where(sizes, sizes, 1)[self.problem.component]

    def on_entries(self, matrix: np.ndarray) -> scipy.sparse.csr_array:
        """A matrix on the components, applied at each node."""
        pairs = [(self.entries[a], self.entries[b], matrix[a, b]) for a, b in np.argwhere(matrix)]
        rows, columns, values = (
            np.concatenate(part)
            for part in zip(*(np.broadcast_arrays(*pair) for pair in pairs), strict=True)
        )
        return scipy.sparse.csr_array((values, (rows, columns)), (self.problem.size,) * 2)


def _lattice(probe: _Probe) -> tuple[np.ndarray | None, np.ndarray | None]:
    """As for `Symmetry`, along the axes on which a shift by one cell changes nothing."""
    layout, size = probe.problem.layout, probe.problem.size
    places = _Places(layout)
    axes: list[int] = []
    lattice, scalars = np.arange(len(layout.points)), np.arange(len(layout.points), size)
    for axis in layout.periodic:
        x, length = layout.nodes[:, axis], np.ptp(layout.nodes[:, axis])
        count = round(length / np.ptp(x[layout.cells], axis=1).max())
        moved = places.points + length / count * (np.arange(places.points.shape[1]) == axis)
        if (shift := places.entries_at(moved)) is None:
            continue
        shift = np.append(shift, scalars)
        verdicts = [probe.agree(probe.residual(x[shift]), F[shift]) for x, F in probe.samples()]
        if verdicts and all(verdicts):
            own = lattice.reshape(-1, lattice.shape[-1])[0]
            is_first = (places.points[own, axis] - x.min()) * count < length * (
                1 - SAME_PLACE * count
            )
            layers = [lattice[..., is_first]]
            while len(layers) < count:
                layers.append(shift[layers[-1]])
            lattice, axes = np.stack(layers, axis=-2), [*axes, axis]
    if not axes:
        return None, None
    # A mesh of triangles has no mirror, but may be turned by half a revolution.
    for flipped in (axes, list(range(layout.nodes.shape[1]))):
        mirrored, ends = places.points.copy(), layout.nodes.min(axis=0) + layout.nodes.max(axis=0)
        mirrored[:, flipped] = ends[flipped] - mirrored[:, flipped]
        if (inversion := places.entries_at(mirrored)) is not None and places.keeps_cells(flipped):
            return lattice, np.append(inversion, scalars)
    return lattice, None


class _Places:
    """Finds values by where they lie. A discontinuous one lies a little inside its cell."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._low = layout, layout.nodes.min(axis=0)
        self._lengths, self.points = (
            np.ptp(layout.nodes, axis=0),
            layout.points[:, : len(self._low)].copy(),
        )
        for space, dofs in scalar_components(layout.space):
            if space.ufl_element().discontinuous:
                own = layout.positions[dofs][space.dofmap.list]
                self.points[own] += (
                    self.points[own].mean(axis=1, keepdims=True) - self.points[own]
                ) / np.pi

    def entries_at(self, points: np.ndarray) -> np.ndarray | None:
        return self._matched(self.points, points, self._layout.component)

    def keeps_cells(self, flipped: list[int]) -> bool:
        middles = self._layout.nodes[self._layout.cells].mean(axis=1)
        mirrored = middles.copy()
        mirrored[:, flipped] = (2 * self._low + self._lengths - middles)[:, flipped]
        return self._matched(middles, mirrored, np.zeros(len(middles))) is not None

    def _matched(
        self, points: np.ndarray, others: np.ndarray, kind: np.ndarray
    ) -> np.ndarray | None:
        def unit(own: np.ndarray) -> np.ndarray:
            own, axes = (
                (own - self._low) / np.where(self._lengths, self._lengths, 1),
                self._layout.periodic,
            )
            own[:, axes] = (own[:, axes] + SAME_PLACE) % 1
            return np.column_stack([own, kind])

        gaps, nearest = KDTree(unit(points)).query(unit(others))
        return nearest if gaps.max() <= SAME_PLACE else None


def _rotations(probe: _Probe) -> np.ndarray:
    """Commuting antisymmetric matrices A on the components, for which J·Ax is some matrix times F.

    Each has the period 2π.
    """
    layout, count = probe.problem.layout, len(probe.entries)
    points = [layout.points[own] for own in probe.entries[: layout.component.max() + 1]]
    pairs = [
        (a, b)
        for a, b in combinations(range(len(points)), 2)
        if np.array_equal(points[a], points[b])
    ]
    units, none = np.eye(count), np.empty((0, count, count))
    planes = np.array(
        [np.outer(units[a], units[b]) - np.outer(units[b], units[a]) for a, b in pairs]
    )
    mixing = {(a, b) for pair in pairs for a in pair for b in pair}
    mixers = [probe.on_entries(np.outer(units[a], units[b])) for a, b in sorted(mixing)]

    def unexplained(change: np.ndarray, values: np.ndarray) -> np.ndarray:
        """What is left of a change of F, if any matrix on the components may act on F."""
        factors = probe.relative(values)
        columns = np.transpose([mixer @ (factors * values) for mixer in mixers])
        return factors * change - columns @ np.linalg.lstsq(columns, factors * change)[0]

    rows, null = np.empty((0, len(pairs))), np.empty((0, 0))
    for x, values in probe.samples() if pairs else ():
        moves = [_STEP * (probe.on_entries(plane) @ x) for plane in planes]
        changes = [
            (probe.residual(x + move) - probe.residual(x - move)) / (2 * _STEP) for move in moves
        ]
        if np.isfinite(changes).all():
            misses = np.transpose([unexplained(change, values) for change in changes])
            rows = np.linalg.qr(np.vstack([rows, misses / np.sqrt(x.size)]), "r")
            _, sizes, directions = np.linalg.svd(rows)
            if not len(null := directions[sizes < _STEP]):
                return none
    if not len(null):
        return none
    # In echelon form, each basis vector turns as few planes as it can.
    leading = scipy.linalg.qr(null, pivoting=True)[2][: len(null)]
    weights = np.linalg.solve(null[:, leading], null)
    weights[abs(weights) < _STEP**0.5] = 0
    weights = weights / np.where(weights, abs(weights), np.inf).min(axis=1, keepdims=True)
    generators = np.tensordot(weights.round(), planes, 1)
    if any((a @ b != b @ a).any() for a, b in combinations(generators, 2)):
        return none

    def holds(generator: np.ndarray) -> bool:
        turn = probe.on_entries(scipy.linalg.expm(generator))
        changes = [unexplained(probe.residual(turn @ x) - F, F) for x, F in probe.samples()]
        is_periodic = np.allclose(scipy.linalg.expm(2 * np.pi * generator), units)
        return is_periodic and bool(np.abs(changes).max() <= TOLERANCE)

    return generators[[holds(generator) for generator in generators]]


def _eigenvectors(generators: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Their common eigenvectors, which mix only the components that they do; and the charges."""
    mixture = np.tensordot(np.pi ** -np.arange(len(generators)), generators, 1).reshape(
        count, count
    )
    vectors, (_, labels) = np.eye(count, dtype=complex), connected_components(mixture != 0)
    for label in np.unique(labels):
        own = np.ix_(labels == label, labels == label)
        vectors[own] = np.linalg.eigh(-1j * mixture[own])[1]
    charges = np.einsum("ac,gab,bc->gc", vectors.conj(), generators, vectors).imag.round()
    return vectors, charges
