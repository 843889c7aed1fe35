"""The one scale: each component of a vector is measured by itself, in its own unit."""

from collections.abc import Callable
from functools import cached_property

from mpi4py import MPI

import numpy as np

from .._hashing import scattered


class Unknowns:
    """Describes the entries of a vector that this rank owns. Its equations are laid out alike.

    Methods that reduce a vector are collective.
    """

    def __init__(
        self,
        labels: np.ndarray,
        count: int | None = None,
        keys: np.ndarray | None = None,
        comm: MPI.Comm | None = None,
        shares: np.ndarray | None = None,
        gram: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> None:
        """Describe a vector.

        Args:
            labels: The component of each entry.
            count: The number of components on all ranks.
            keys: A number for each entry that no partition changes. It seeds random vectors.
            comm: The ranks that share the vector.
            shares: How much each entry counts, which is less than 1 if several ranks hold it.
            gram: Multiplies by the matrix of a norm, which then replaces the root mean square.
        """
        self.labels, self.comm = labels, MPI.COMM_SELF if comm is None else comm
        self._is_serial = self.comm.size == 1
        self.count = int(labels.max()) + 1 if count is None else count
        self._keys = np.arange(labels.size) if keys is None else keys
        self._shares = np.ones(labels.size) if shares is None else shares
        self.entries = self.total(np.bincount(labels, self._shares, self.count).astype(float))
        self.weights = self._shares / self.entries[labels]
        self._are_scalars = (
            self._is_serial and not gram and np.array_equal(labels, np.arange(self.count))
        )
        self._gram = gram
        self._random: dict[int, np.ndarray] = {}

    @cached_property
    def with_parameter(self) -> "Unknowns":
        """These unknowns and a last one, of which every rank holds a copy."""
        # A closure over `self` would make a cycle, and keep the matrix of the norm alive.
        gram, ranks = self._gram, self.comm.size
        return Unknowns(
            np.append(self.labels, self.count),
            self.count + 1,
            np.append(self._keys, np.array(2**62, self._keys.dtype)),
            self.comm,
            np.append(self._shares, 1 / ranks),
            gram and (lambda z: np.append(gram(z[:-1]), z[-1] / ranks)),
        )

    def total[T](self, numbers: T) -> T:
        """The sum over the ranks."""
        return numbers if self._is_serial else self.comm.allreduce(numbers)

    def sums(self, vector: np.ndarray) -> np.ndarray:
        return self.total(np.bincount(self.labels, vector * self._shares, self.count))

    def sizes(self, vector: np.ndarray) -> np.ndarray:
        """The root mean square of each component."""
        if self._are_scalars:
            return np.abs(vector)
        squares = np.bincount(self.labels, vector * self.weighted(vector), self.count)
        return np.sqrt(np.abs(self.total(squares)))

    def weighted(self, vector: np.ndarray) -> np.ndarray:
        """The row whose product with another vector is their `dot`."""
        return vector * self.weights if self._gram is None else self._gram(vector)

    def dot(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """An inner product in which all components weigh alike. `a` may be several rows."""
        return self.total(a @ self.weighted(b))

    def is_finite(self, vector: np.ndarray) -> bool:
        return not self.total(int(not np.isfinite(vector).all()))

    def random(self, stream: int) -> np.ndarray:
        """A fixed vector whose entries have random signs, and sizes between ½ and 1."""
        if stream not in self._random:
            draws = scattered(self._keys, stream=20 + stream)
            self._random[stream] = (draws + np.sign(draws)) / 2
        return self._random[stream]

    def scattered(self, sizes: np.ndarray, stream: int) -> np.ndarray:
        """A random vector whose components have about these sizes."""
        return sizes[self.labels] * self.random(stream)


def as_real(vector: np.ndarray) -> np.ndarray:
    """In the doubles that the core computes with. A complex entry becomes two."""
    return np.ascontiguousarray(vector, complex if np.iscomplexobj(vector) else float).view(float)


def as_type(vector: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """The inverse of `as_real`."""
    return np.ascontiguousarray(vector).view(complex if dtype.kind == "c" else float).astype(dtype)
