"""What a family of guesses is, and those that are made of others or of existing fields."""

import math
from abc import abstractmethod
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from mpi4py import MPI  # noqa: F401

import numpy as np
from dolfinx import fem

from .._tables import Table, Tabular, data_frame, number
from ..problems.identity import checksum
from ..problems.layout import Layout
from ..problems.numbering import dof_positions, gathered
from .base import Domain, Maker, Parameters, numbered
from .transfer import Transfer

if TYPE_CHECKING:
    from pandas import DataFrame

# A search keeps no record of a guess, so memory sets it no limit, as it does a sweep.
_MOST_GUESSES = 10**8


class Guesses(Tabular):
    """Base of the families of guesses. Use `Family` for one of your own.

    `a + b` has the guesses of `a`, and then those of `b`. `a.around(b)` adds their fields.
    """

    _parameters: Parameters
    _options: Mapping[str, Any] = {}

    @property
    def parameters(self) -> Parameters:
        """The parameters of each guess, in the order of a sweep's records."""
        return self._parameters

    def __len__(self) -> int:
        return len(self._parameters)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {len(self):,} guesses>"

    def __add__(self, other: object) -> "Guesses":
        return Joined(self, other)

    def __radd__(self, other: object) -> "Guesses":
        return self if isinstance(other, int) and other == 0 else Joined(other, self)

    def around(self, centres: object) -> "Guesses":
        """Each of these fields added to each centre: a family, a catalogue or `Function`s."""
        return Around(centres, self)

    def to_pandas(self) -> "DataFrame":
        """The parameters, with a row for each guess."""
        return data_frame(
            list(zip(self._parameters.names, self._parameters[:].T, strict=True)), "guess"
        )

    def _as_table(self) -> Table:
        parameters = self._parameters
        columns = map(np.unique, parameters.axes or parameters[:].T)
        rows = [
            [name, f"{len(values):,}", number(values[0]), number(values[-1])]
            for name, values in zip(parameters.names, columns, strict=True)
        ]
        title = f"{type(self).__name__}: {len(self):,} guesses"
        return Table(title, ["parameter", "values", "from", "to"], rows)

    def _basis(self, domain: Domain) -> Any:
        """Fields that are costly to compute. One rank does so, and `_maker` gets them on all."""
        return None

    @abstractmethod
    def _maker(self, domain: Domain, basis: Any) -> Maker:
        """A function from rows of parameters to rows of field values."""

    def _layout(self, domain: Domain, dimension: int | None = None) -> Layout:
        family = type(self).__name__
        if domain.layout is None:
            raise ValueError(f"{family} are fields on a mesh. A System takes guesses.Points.")
        if dimension not in (None, actual := domain.layout.nodes.shape[1]):
            raise ValueError(
                f"These {family} need a mesh in {dimension}D, and this one is in {actual}D. Use "
                f"guesses.Bumps with {actual} coordinate(s) for its centres."
            )
        return domain.layout


class Fields(Guesses):
    """Solutions or DOLFINx `Function`s, interpolated to the problem's space if theirs is another.

    `sweep` and `find_solutions` take a catalogue or a list of `Function`s as it is. Use this class
    to combine them with a family. It is collective where a `Function` is distributed.

    Args:
        fields: A catalogue, or a list of its solutions or of `Function`s.
    """

    def __init__(self, fields: Iterable[object]) -> None:
        self._fields: list[tuple[Layout | None, np.ndarray]] = []
        spaces: dict[int, tuple[fem.FunctionSpace, np.ndarray, Layout]] = {}
        for field in fields:
            if isinstance(field, fem.Function):
                if id(space := field.function_space) not in spaces:
                    positions = dof_positions(space)
                    spaces[id(space)] = space, positions, Layout.of(space, positions)
                _, positions, layout = spaces[id(space)]
                owned = space.dofmap.index_map.size_local * space.dofmap.index_map_bs
                values = gathered(space.mesh.comm, positions[:owned], field.x.array[:owned])
                self._fields.append((layout, values))
            elif hasattr(field, "layout") and hasattr(field, "values"):
                self._fields.append((field.layout, field.values))
            else:
                raise TypeError(
                    f"A list of guesses must hold Functions or solutions, not a "
                    f"{type(field).__name__}. For rows of numbers, use a family, as in "
                    "guesses.Points.at(rows) or guesses.Hills.at(rows)."
                )
        self._parameters = numbered(field=len(self._fields))
        self._options = {
            "checksum": f"{checksum(np.concatenate([v for _, v in self._fields])):.8g}"
        }

    def _basis(self, domain: Domain) -> np.ndarray:
        rows = []
        transfers: dict[int, Transfer] = {}
        for layout, values in self._fields:
            if layout is not None:
                if id(layout) not in transfers:
                    transfers[id(layout)] = Transfer(layout, self._layout(domain))
                values = transfers[id(layout)](values)
            elif domain.layout is not None or values.size != domain.size:
                raise ValueError(
                    f"Roots with {values.size} unknowns are guesses only for a System of that size."
                )
            rows.append(values)
        return np.array(rows, float)

    def _maker(self, domain: Domain, basis: np.ndarray) -> Maker:
        return lambda rows: basis[rows[:, 0].astype(int)]


def as_guesses(guesses: object, at_most: float = _MOST_GUESSES) -> Guesses:
    """A family as it is, and anything else that holds fields as `Fields`."""
    if isinstance(guesses, Guesses):
        if len(guesses) > at_most:
            raise ValueError(
                f"{len(guesses):,} guesses are too many to try: the limit is {at_most:,}. Use "
                "fewer guesses. A search or diagram needs none, as it draws its own."
            )
        return guesses
    fields = getattr(guesses, "solutions", guesses)
    if isinstance(fields, fem.Function) or (hasattr(fields, "layout") and hasattr(fields, "kept")):
        fields = [fields]
    if not isinstance(fields, Iterable) or isinstance(fields, str):
        raise TypeError(
            "guesses must be a family from adaptive_newton_fem.guesses, such as Hills.at(rows), "
            f"a catalogue or a list of Functions, not a {type(guesses).__name__}."
        )
    return Fields(fields)


class _Pair(Guesses):
    def __init__(self, first: object, second: object) -> None:
        self._families = as_guesses(first, math.inf), as_guesses(second, math.inf)
        # The pair's own parameters only count, so a stored sweep knows its families by these.
        self._options = {"families": [described(family) for family in self._families]}

    def _basis(self, domain: Domain) -> Any:
        return [family._basis(domain) for family in self._families]

    def _makers(self, domain: Domain, basis: Any) -> list[Maker]:
        """For each family, a function from the indices of its guesses to their fields."""

        def by_index(family: Guesses, own_basis: Any) -> Maker:
            make = family._maker(domain, own_basis)
            return lambda indices: make(family.parameters[indices.astype(np.int64)])

        return list(map(by_index, self._families, basis))


class Joined(_Pair):
    """The guesses of one family, and then those of another. The parameter is their number."""

    def __init__(self, first: object, second: object) -> None:
        super().__init__(first, second)
        self._parameters = numbered(sample=sum(map(len, self._families)))

    def _maker(self, domain: Domain, basis: Any) -> Maker:
        makers, border = self._makers(domain, basis), len(self._families[0])

        def make(rows: np.ndarray) -> np.ndarray:
            fields, is_second = np.empty((len(rows), domain.size)), rows[:, 0] >= border
            for make_own, chosen, start in zip(
                makers, (~is_second, is_second), (0, border), strict=True
            ):
                if chosen.any():
                    fields[chosen] = make_own(rows[chosen, 0] - start)
            return fields

        return make


class Around(_Pair):
    """Each field of one family plus each of another. The parameters are their two numbers."""

    def __init__(self, centres: object, offsets: object) -> None:
        super().__init__(centres, offsets)
        self._parameters = numbered(centre=len(self._families[0]), offset=len(self._families[1]))

    def _maker(self, domain: Domain, basis: Any) -> Maker:
        centres, offsets = self._makers(domain, basis)
        return lambda rows: centres(rows[:, 0]) + offsets(rows[:, 1])


def described(family: Guesses) -> dict[str, object]:
    """What a stored run records of a family."""
    parameters = family.parameters
    values = np.concatenate(parameters.axes) if parameters.axes else parameters[:]
    return {
        "family": type(family).__name__,
        "count": len(family),
        "parameters": f"{checksum(values):.12g}",
        **family._options,
    }
