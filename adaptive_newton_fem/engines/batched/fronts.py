"""The symbolic factorisation: the tables that factor.c follows, as batch.h describes them."""

from array import array
from bisect import bisect_left
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

import numpy as np

from .ordering import Elimination

_WIDEST = 8  # factor.c has a case for each width up to this


class Panel(NamedTuple):
    """batch.h's `Panel`."""

    first: int
    width: int
    below: int
    factor: int
    rows: int
    front: int = 0
    stride: int = 0
    grows: int = 0
    target: int = 0
    carries: int = 0
    adds: int = 0
    gaps_end: int = 0


@dataclass(eq=False)
class _Front:
    """Columns with one pattern, and the dense triangle of all the unknowns that they touch."""

    columns: list[int]
    below: int
    children: list["_Front"] = field(default_factory=list)
    parent: "_Front | None" = None
    unknowns: list[int] = field(default_factory=list)  # in the final order
    stack: int = 0
    offset: int = -1

    @property
    def is_bare(self) -> bool:
        """Whether it holds just one panel, as nothing is added to the rest of its triangle."""
        return not self.children and len(self.columns) <= _WIDEST

    @property
    def size(self) -> int:
        width, height = len(self.columns), len(self.columns) + self.below
        return width * height if self.is_bare else _triangle(height)


class Fronts:
    """The panels of an elimination.

    Attributes:
        order: The unknowns, in an order with the same fill in which each subtree is contiguous.
        panels: A record for each `Panel`, and an empty one that marks the end.
        size: The entries of the fronts that are in use at once.
    """

    def __init__(self, elimination: Elimination) -> None:
        fronts = _postordered(_merged(elimination))
        self.order = elimination.order[list(chain.from_iterable(f.columns for f in fronts))]
        _find_unknowns(fronts, elimination.pattern.later_neighbours(self.order))
        self.size = _allocate(fronts)
        self._panels: list[Panel] = []
        self._rows, self._places, self._gaps = (array("i") for _ in range(3))
        self.factor_size = 0
        for front in fronts:
            self._add_panels(front)
        end = Panel(self.order.size, 0, 0, self.factor_size, len(self._rows))
        self.panels = np.array([*self._panels, end], [(name, np.intc) for name in Panel._fields])
        self.rows, self.places, self.gaps = map(np.asarray, (self._rows, self._places, self._gaps))
        del self._panels

    def place(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        """Where entries of the lower triangle lie in the fronts, when their columns' turn comes."""
        size, firsts = self.order.size, self.panels["first"]
        own = np.searchsorted(firsts, column, side="right") - 1
        keys = np.repeat(np.arange(firsts.size), self.panels["below"]) * size + self.rows
        first, width, rows, front, stride, grows = (
            self.panels[name][own]
            for name in ("first", "width", "rows", "front", "stride", "grows")
        )
        under = width + np.searchsorted(keys, own * size + row) - rows
        r = np.where(row < first + width, row - first, under)
        return front + r * stride + grows * _triangle(r) + column - first

    def _add_panels(self, front: _Front) -> None:
        columns, parent = len(front.columns), front.parent
        if not front.children:
            self._gaps.extend(range(front.offset, front.offset + front.size))
        for done in range(0, columns, _WIDEST):
            width = min(_WIDEST, columns - done)
            rows = front.unknowns[done + width :]
            passes_on = parent is not None and done + width == columns
            target = parent if passes_on and parent else front
            places = [bisect_left(target.unknowns, row) for row in rows]
            if begins_target := passes_on and target.children[0] is front:
                self._gaps.extend(_gaps(target, places))
            self._panels.append(
                Panel(
                    first=front.unknowns[done],
                    width=width,
                    below=len(rows),
                    factor=self.factor_size,
                    rows=len(self._rows),
                    front=front.offset + _triangle(done) + done,
                    stride=width if front.is_bare else done,
                    grows=not front.is_bare,
                    target=target.offset,
                    carries=not front.is_bare,
                    adds=passes_on and not begins_target,
                    gaps_end=len(self._gaps),
                )
            )
            self._rows.extend(rows)
            self._places.extend(places)
            self.factor_size += _triangle(width) + width * len(rows)


@lru_cache(maxsize=2)
def fronts_of(elimination: Elimination) -> Fronts:
    return Fronts(elimination)


def _triangle[T: (int, np.ndarray)](side: T) -> T:
    return side * (side + 1) // 2


def _gaps(front: _Front, places: list[int]) -> list[int]:
    """The entries of a front outside these rows and columns."""
    gaps: list[int] = []
    taken, missing, start = set(places), list[int](), front.offset
    for row in range(len(front.unknowns)):
        if row in taken:
            gaps += [start + column for column in missing]
        else:
            gaps += range(start, start + row + 1)
            missing.append(row)
        start += row + 1
    return gaps


def _merged(elimination: Elimination) -> list[_Front]:
    """The roots of the tree of fronts."""
    waiting: dict[int, list[_Front]] = {}
    for column, below in enumerate(elimination.below):
        front = _Front([column], below)
        for child in sorted(waiting.pop(column, []), key=lambda child: -child.below):
            # Joining pads the child's columns with zeros, but saves a pass over its triangle.
            zeros = len(child.columns) * (len(front.columns) + below - child.below)
            if zeros <= child.below:
                front.columns = child.columns + front.columns
                front.children += child.children
            else:
                front.children.append(child)
        waiting.setdefault(elimination.parents[column], []).append(front)
    return waiting[-1]


def _postordered(roots: list[_Front]) -> list[_Front]:
    visited, pending = [], list(roots)
    while pending:
        visited.append(front := pending.pop())
        for child in front.children:
            child.parent, child.stack = front, 1 - front.stack
        pending += front.children
    return visited[::-1]


def _find_unknowns(fronts: list[_Front], later_neighbours: list[list[int]]) -> None:
    first = 0
    for front in fronts:
        end = first + len(front.columns)
        unknowns = set(range(first, end)).union(
            *later_neighbours[first:end],
            *(child.unknowns[len(child.columns) :] for child in front.children),
        )
        front.unknowns, first = sorted(unknowns), end


def _allocate(fronts: list[_Front]) -> int:
    """Give each front its offset, and return the room needed.

    A front is needed from the end of its first child to its own. With children on another stack
    than their parent, it is then always the top one that ends.
    """
    tops, highest = [0, 0], [0, 0]
    for front in fronts:
        for needed in (front, front.parent):
            if needed is not None and needed.offset < 0:
                needed.offset = tops[needed.stack]
                tops[needed.stack] += needed.size
                highest[needed.stack] = max(highest[needed.stack], tops[needed.stack])
        tops[front.stack] = front.offset
    for front in fronts:
        front.offset += front.stack * highest[0]
    return sum(highest)
