"""The distinct solutions that a search has met so far, whole and in the layout's order."""

from dataclasses import dataclass

import numpy as np

from ..numerics.symmetry import Symmetry
from ..numerics.unknowns import Unknowns
from ..numerics.verification import are_same
from ..operators.choice import ProblemOperator
from ..operators.pinned import verified_member
from ..paths.points import RESOLVED
from ..problems.building import is_admissible
from ..stability.result import Spectrum
from ..stability.spectrum import Stability
from .copies import Invariants, InvariantsOf

SOFT_MODES = 12
# So many points are listed of one continuous family.
_FAMILY_POINTS = 8
# The roughness of a wave with about 14 values to its length.
_UNRESOLVED = 0.1


@dataclass
class Entry:
    """A solution that has passed."""

    values: np.ndarray
    error: np.ndarray
    invariants: Invariants
    spectrum: Spectrum | None = None  # None for one that a diagram has given
    modes: np.ndarray | None = None  # the softest, one in each row; found when first needed
    first_guess: int = 0
    count: int = 1
    group: int = 0


class Index:
    """Recognises fields that it has been given before."""

    def __init__(self, unknowns: Unknowns, symmetry: Symmetry | None = None) -> None:
        self._unknowns, self._symmetry = unknowns, symmetry
        self._fields: list[np.ndarray] = []
        self._means = self._errors = np.empty((0, unknowns.count))

    def add(self, values: np.ndarray, error: np.ndarray) -> None:
        self._fields.append(values)
        self._means = np.vstack([self._means, self._mean(values)])
        self._errors = np.vstack([self._errors, error])

    def find(self, values: np.ndarray, error: np.ndarray) -> int | None:
        """The number of the same field, or of a member of its family, if there is one."""
        # Weighted means lie no further apart than the fields do, and are quick to compare.
        near = are_same(np.abs(self._means - self._mean(values)), 2 * error, 2 * self._errors)
        for index in np.flatnonzero(near).tolist():
            gap = self._unknowns.sizes(values - self._fields[index])
            if are_same(gap, error, self._errors[index]):
                return index
        for index, field in enumerate(self._fields):
            if self._symmetry and self._symmetry.are_same(
                values, field, error, self._errors[index]
            ):
                return index
        return None

    def _mean(self, values: np.ndarray) -> np.ndarray:
        return self._unknowns.sums(values * self._unknowns.random(0)) / self._unknowns.entries


class Examiner:
    """Tests fields, and finds the eigenvalues of those that pass. It serves many searches."""

    def __init__(self, operator: ProblemOperator) -> None:
        self.operator, self.stability = operator, Stability(operator)
        self.unknowns = Unknowns(operator.whole(operator.unknowns.labels).astype(int))
        self.invariants, self.symmetry = InvariantsOf(operator.problem), operator.symmetry

    def entry(self, values: np.ndarray, keeps_values: bool = False) -> Entry | None:
        """The entry for the solution next to a field, or None if there is none."""
        operator = self.operator
        if (root := verified_member(operator, operator.owned(values))) is None:
            return None
        if not is_admissible(operator.problem, found := operator.whole(root.values), root.error):
            return None
        if keeps_values and are_same(self.unknowns.sizes(found - values), 2 * root.error):
            found = values
        spectrum = self.stability.at(operator.owned(found), SOFT_MODES // 2, root.error)
        spectrum, modes = spectrum._replace(modes=None), self.softest(spectrum)
        if not root.is_regular and not spectrum.zero_modes:
            spectrum = spectrum.with_a_zero_mode()
        return Entry(found, root.error, self.invariants(found, spectrum), spectrum, modes)

    def softest(self, spectrum: Spectrum) -> np.ndarray:
        """Its softest modes, as rows of height 1."""
        rows = np.empty((0, 0)) if spectrum.modes is None else spectrum.softest(SOFT_MODES)
        wholes = [self.operator.whole(row) for row in rows]
        return np.array([row / abs(row).max() for row in wholes], np.float32)


class Collection:
    """The entries in the order in which they were found. Every rank keeps the same."""

    def __init__(self, examiner: Examiner) -> None:
        self.examiner, self.index = examiner, Index(examiner.unknowns, examiner.symmetry)
        self.entries: list[Entry] = []

    def __len__(self) -> int:
        return len(self.entries)

    def fields(self) -> np.ndarray:
        return np.reshape(
            [e.values for e in self.entries], (-1, self.examiner.unknowns.labels.size)
        )

    def modes_of(self, entry: Entry) -> np.ndarray:
        if entry.modes is None:
            examiner, x = self.examiner, self.examiner.operator.owned(entry.values)
            entry.modes = examiner.softest(
                examiner.stability.about_zero(x, SOFT_MODES // 2, entry.error)
            )
        return entry.modes

    def is_rough(self, values: np.ndarray, error: np.ndarray) -> bool:
        """Whether a field is a new solution, with much finer waves than an entry has."""
        operator = self.examiner.operator
        if not self._differs_roughly(values, error):
            return False
        # What an engine leaves of a known solution is rough too, so the field is tested.
        if (root := verified_member(operator, operator.owned(values))) is None:
            return False
        values = operator.whole(root.values)
        return self.index.find(values, root.error) is None and self._differs_roughly(
            values, root.error
        )

    def _differs_roughly(self, values: np.ndarray, error: np.ndarray) -> bool:
        sizes, roughness = self.examiner.unknowns.sizes, self.examiner.invariants.roughness
        for entry in self.entries:
            differs = sizes(gap := values - entry.values) > RESOLVED * (error + entry.error)
            if (roughness(gap) > np.maximum(2 * roughness(entry.values), _UNRESOLVED))[
                differs
            ].any():
                return True
        return False

    def admit(self, entry: Entry) -> bool:
        """List it among its copies, unless its family has enough points. Says whether it did."""
        copy = next((e for e in self.entries if e.invariants.agree_with(entry.invariants)), None)
        entry.group = copy.group if copy else max((e.group for e in self.entries), default=-1) + 1
        if entry.invariants.zero_modes and not self._joins_family(entry):
            return False
        self.entries.append(entry)
        self.index.add(entry.values, entry.error)
        return True

    def _joins_family(self, entry: Entry) -> bool:
        """Whether a solution with a zero mode is worth listing."""
        alike = [other for other in self.entries if other.invariants.kind == entry.invariants.kind]
        groups = [other.group for other in alike]
        is_merged = len(set(groups)) == 1 and len(groups) > _FAMILY_POINTS
        if is_merged or groups.count(entry.group) >= _FAMILY_POINTS:
            return False
        # So many groups of one kind are one family, whose eigenvalues vary along it.
        if len({*groups, entry.group}) == 1.5 * _FAMILY_POINTS:
            for member in (*alike, entry):
                member.group = groups[0]
        return True

    def chances(self) -> np.ndarray:
        """The chance of each entry to be a start: high where its index is low, and it is rare."""
        if not self.entries:
            return np.empty(0)
        groups = np.array([entry.group for entry in self.entries])
        indices = np.array([entry.invariants.growing for entry in self.entries])
        sizes = np.bincount(groups)[groups]
        counts = np.bincount(groups, [entry.count for entry in self.entries])[groups]
        weights = counts**-0.25 / sizes
        # A mesh has countless solutions of high index, which must not crowd out the rest.
        weights /= np.bincount(indices, 1 / sizes)[indices] * (1 + indices - indices.min())
        return weights / weights.sum()
