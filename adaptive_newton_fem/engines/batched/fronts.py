"""The symbolic factorisation: the tables that factor.c follows, laid out as in batch.h."""

from functools import lru_cache
from itertools import chain

import numpy as np

from .ordering import Elimination
from .tree import Front, front_tree, triangle


class Fronts:
    """The fronts of an elimination, for tiles of one size.

    Attributes:
        order: The unknowns, in an order with the same fill in which each subtree is contiguous.
        table: A column for each member of batch.h's `Front` but `slots`. The last front is empty.
        rows: The unknowns below each front.
        places: batch.h's `Place`s.
        descendants: For each unknown, how many its subtree holds.
        updates_size: The entries of the updates that are in use at once.
    """

    def __init__(self, elimination: Elimination, tile: int) -> None:
        self._tile = tile
        self.order, fronts = front_tree(elimination)
        self.rows = np.fromiter(chain.from_iterable(front.rows for front in fronts), int)
        sizes = [(len(front.columns), front.below, len(front.children)) for front in fronts]
        width, below, children = np.array([*sizes, (0, 0, 0)]).T
        offsets, room = _allocate(fronts, self._strip_offset(below, below).tolist())
        zeros = tile * (1 + int(below.max()))
        self.table = {
            "first": _starts(width),
            "width": width,
            "below": below,
            "factor": _starts(triangle(width) + width * below),
            "rows": _starts(below),
            "update": zeros + np.array([*offsets, 0]),
            "places": _starts(children * (width + below)),
        }
        self.factor_size, self.updates_size = int(self.table["factor"][-1]), zeros + room
        self._row_keys = np.repeat(np.arange(below.size), below) * self.order.size + self.rows
        self.places = self._places(fronts)
        earliest = self.table["first"][:-1].tolist()
        for front in fronts:
            if front.children:
                earliest[front.index] = earliest[front.children[0].index]
        self.descendants = 1 + np.arange(self.order.size) - np.repeat(earliest, width[:-1])

    def in_factor(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        """Where entries of the lower triangle lie in the factor, which strips.h lays out."""
        own = np.searchsorted(self.table["first"], column, side="right") - 1
        first, width, below, factor = (
            self.table[name][own] for name in ("first", "width", "below", "factor")
        )
        i, j = self._row_in(own, row), column - first
        is_below = i >= width
        i -= is_below * width
        top, rows = self._strip(i, np.where(is_below, below, width))
        strip = factor + np.where(is_below, triangle(width) + top * width, triangle(top))
        in_corner = top * rows + triangle(i - top) + j - top
        return strip + np.where(is_below | (j < top), j * rows + i - top, in_corner)

    def _row_in(self, front: np.ndarray, unknown: np.ndarray) -> np.ndarray:
        first, width, rows = (self.table[name][front] for name in ("first", "width", "rows"))
        under = np.searchsorted(self._row_keys, front * self.order.size + unknown) - rows
        return np.where(unknown < first + width, unknown - first, width + under)

    def _top_in(self, front: np.ndarray, row: np.ndarray) -> np.ndarray:
        """The first row of the strip that holds a front's row."""
        width = self.table["width"][front]
        under = width + self._strip(row - width, self.table["below"][front])[0]
        return np.where(row < width, self._strip(row, width)[0], under)

    def _strip(self, row: np.ndarray, count: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first row and the size of the strip that holds a row of so many."""
        end = row + 1 + (count - row - 1) % self._tile
        top = (end - self._tile).clip(0)
        return top, end - top

    def _strip_offset(self, row: np.ndarray, count: np.ndarray) -> np.ndarray:
        """Where the strip that holds a row starts, in an update of so many."""
        first = (count - 1) % self._tile + 1
        before = (row - first) // self._tile + 1
        return self._tile * (before * (first + 1) + self._tile * triangle(before - 1))

    def _places(self, fronts: list[Front]) -> np.ndarray:
        table = self.table
        parents, turns = np.zeros((2, len(fronts)), int)
        for front in fronts:
            for turn, child_front in enumerate(front.children):
                parents[child_front.index], turns[child_front.index] = front.index, turn
        child = np.repeat(np.arange(len(fronts) + 1), table["below"])
        parent, own = parents[child], np.arange(child.size) - table["rows"][child]
        below, height = table["below"][child], (table["width"] + table["below"])[parent]
        start, i = table["places"][parent] + turns[child] * height, self._row_in(parent, self.rows)
        strip = table["update"][child] + self._strip_offset(own, below)
        places = np.zeros((table["places"][-1], 2), int)
        places[start + self._top_in(parent, i), 0] = 1  # not 0, but still among the zeros
        places[start + i, 0] = strip + own - self._strip(own, below)[0]
        places[start + i, 1] = self._tile * (own + 1)
        return places


@lru_cache(maxsize=2)
def fronts_of(elimination: Elimination, tile: int) -> Fronts:
    return Fronts(elimination, tile)


def _starts(sizes: np.ndarray) -> np.ndarray:
    return np.cumsum(sizes) - sizes


def _allocate(fronts: list[Front], sizes: list[int]) -> tuple[list[int], int]:
    """The offset of each front's update, and the room needed.

    With children on another stack than their parent, it is always the top updates that end.
    """
    tops, highest, offsets = [0, 0], [0, 0], list[int]()
    for front in fronts:
        stack = front.depth % 2
        offsets.append(tops[stack])
        tops[stack] += sizes[front.index]
        highest[stack] = max(highest[stack], tops[stack])
        if front.children:
            tops[1 - stack] = offsets[front.children[0].index]
    return [offsets[f.index] + f.depth % 2 * highest[0] for f in fronts], sum(highest)
