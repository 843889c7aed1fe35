"""The distinct solutions that a search has met so far."""

from dataclasses import dataclass

import numpy as np

from ..stability.spectrum import Spectrum, Stability
from .checks import are_one_root, is_solution
from .equations import Equations
from .kinship import Kinship, Traits
from .terrain import Terrain

SOFT_MODES = 12
# Fields are the same if each component agrees to this share of its distance from the base.
_SAME = 1e-6
# A multiple root has lost digits, so within this share the residual between the two decides.
_CLOSE = 1e-2
# Whatever the base, a converged field is no more exact than this share of its size.
_PRECISION = 1e-9
# So many values are compared before whole fields are.
_SAMPLED_VALUES = 16
# So many points are listed of one family.
_FAMILY_POINTS = 8
# So many groups with the same index and zero modes are one family, whose eigenvalues vary.
_FAMILY_SHAPES = 12
# A point of a family this many times larger than the others has drifted off, and lost its digits.
_ADRIFT = 100
# The spread of so many solutions, those of lowest index, sets the units.
_LEADING = 8


@dataclass
class Entry:
    """A solution that has passed the residual check."""

    values: np.ndarray
    modes: np.ndarray  # the softest, one in each row
    spectrum: Spectrum
    traits: Traits
    first_guess: int = 0
    count: int = 1
    group: int = 0


class Sieve:
    """Recognises fields that it has been given before."""

    def __init__(self, equations: Equations, terrain: Terrain) -> None:
        self._equations, self._base, self._least = equations, terrain.base, terrain.least_sizes
        self._sampled = np.linspace(0, equations.size - 1, _SAMPLED_VALUES + 2)[1:-1].astype(int)
        self._fields: list[np.ndarray] = []
        self._samples = np.empty((0, _SAMPLED_VALUES))

    def add(self, values: np.ndarray) -> None:
        self._fields.append(values)
        self._samples = np.vstack([self._samples, values[self._sampled]])

    def find(self, values: np.ndarray) -> int | None:
        """The number of the same field, if there is one."""
        equations, sampled = self._equations, self._sampled
        reach = np.maximum(equations.sizes(values - self._base), self._least)
        reach = (reach + _PRECISION / _SAME * equations.sizes(values))[equations.component]
        gaps = (np.abs(self._samples - values[sampled]) / reach[sampled]).max(axis=1)
        near = np.flatnonzero(gaps <= _CLOSE)
        for index in near[np.argsort(gaps[near], kind="stable")].tolist():
            gap = (np.abs((other := self._fields[index]) - values) / reach).max()
            if gap <= _SAME or (gap <= _CLOSE and are_one_root(equations, other, values)):
                return index
        return None


class Collection:
    """The entries in the order in which they were found. Every rank keeps the same."""

    def __init__(self, equations: Equations, terrain: Terrain) -> None:
        self.equations, self.terrain = equations, terrain
        self.entries: list[Entry] = []
        self.sieve = Sieve(equations, terrain)
        self._stability, self._kinship = Stability(equations.problem), Kinship(equations)

    def __len__(self) -> int:
        return len(self.entries)

    def examine(self, values: np.ndarray) -> Entry | None:
        """The entry for a field, or None if it fails the residual check."""
        equations, terrain, zero = self.equations, self.terrain, np.zeros_like(values)
        # What is left on the way to zero has no digits, so make it exactly zero.
        has_vanished = (equations.sizes(values) <= _SAME * terrain.least_sizes).all()
        if (
            has_vanished
            and not equations.residual(zero).any()
            and not equations.prescribed[~equations.free].any()
        ):
            values = zero
        return self.entry(values) if is_solution(equations, terrain, values) else None

    @np.errstate(all="ignore")
    def entry(self, values: np.ndarray) -> Entry:
        spectrum = self._stability.at(values, count=SOFT_MODES // 2, modes=True)
        modes = spectrum.softest(SOFT_MODES).astype(np.float32)
        return Entry(
            values,
            modes,
            spectrum._replace(modes=None),
            self._kinship.traits(values, spectrum),
        )

    def admit(self, entry: Entry) -> bool:
        """List it, in the group of its kin, unless its family has enough points. Whether it did."""
        kin = next((e for e in self.entries if e.traits.are_akin_to(entry.traits)), None)
        entry.group = kin.group if kin else max((e.group for e in self.entries), default=-1) + 1
        if entry.traits.zero_modes and not self._joins_family(entry):
            return False
        self.entries.append(entry)
        self.sieve.add(entry.values)
        return True

    def _joins_family(self, entry: Entry) -> bool:
        """Whether a solution with a zero mode is worth listing."""
        alike = [other for other in self.entries if other.traits.kind == entry.traits.kind]
        groups = [other.group for other in alike]
        sizes = [np.abs(e.values).max() for e in self.entries if e.traits.zero_modes]
        usual = max(min(sizes, default=np.inf), self.terrain.heights.max())
        is_adrift = np.abs(entry.values).max() > _ADRIFT * usual
        is_merged = len(set(groups)) == 1 and len(groups) > _FAMILY_POINTS
        if is_adrift or is_merged or groups.count(entry.group) >= _FAMILY_POINTS:
            return False
        if len({*groups, entry.group}) == _FAMILY_SHAPES:
            for member in (*alike, entry):
                member.group = groups[0]
        return True

    def promise(self) -> np.ndarray:
        """The chance of each entry to be a start: high where its index is low, and it is rare."""
        if not self.entries:
            return np.empty(0)
        groups = np.array([entry.group for entry in self.entries])
        indices = np.array([entry.traits.growing for entry in self.entries])
        sizes = np.bincount(groups)[groups]
        counts = np.bincount(groups, [entry.count for entry in self.entries])[groups]
        weights = counts**-0.25 / sizes
        # A mesh has countless solutions of high index, which must not crowd out the rest.
        weights /= np.bincount(indices, 1 / sizes)[indices] * (1 + indices - indices.min())
        return weights / weights.sum()

    def units(self) -> np.ndarray:
        """For each component, how far apart solutions typically are."""
        if len(self) < 2:
            return self.terrain.usual_heights
        leading = sorted(self.entries, key=lambda entry: entry.traits.growing)[:_LEADING]
        fields = np.array([entry.values for entry in leading])
        spread = self.equations.components.largest(fields - np.median(fields, axis=0))
        return np.maximum(spread.max(axis=0), self.terrain.heights[:, 0])
