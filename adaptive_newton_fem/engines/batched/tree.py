"""The tree of fronts: which columns are eliminated together, and which rows they touch."""

from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from .ordering import Elimination

# A strip of so many columns stays in the first-level cache.
WIDEST = 32
# What these cost, in multiply-adds: an entry of an update, an entry of the factor, and a front.
_UPDATE_ENTRY, _FACTOR_ENTRY, _FRONT = 5, 12, 50


@dataclass(eq=False, slots=True)
class Front:
    columns: list[int]
    below: int
    children: list["Front"] = field(default_factory=list)
    rows: list[int] = field(default_factory=list)  # those below, in the final order
    depth: int = 0
    index: int = 0


def front_tree(elimination: Elimination) -> tuple[np.ndarray, list[Front]]:
    """The final order of the unknowns, and the fronts, each after its children."""
    fronts = _postordered(_merged(elimination))
    order = elimination.order[list(chain.from_iterable(front.columns for front in fronts))]
    (starts, neighbours), first = elimination.pattern.later_neighbours(order), 0
    for index, front in enumerate(fronts):
        end = first + len(front.columns)
        rows = set(neighbours[starts[first] : starts[end]]).union(*(c.rows for c in front.children))
        front.rows = sorted(rows)[len(rows) - front.below :]
        front.index, first = index, end
    return order, fronts


def triangle[T: (int, np.ndarray)](side: T) -> T:
    return side * (side + 1) // 2


def _merged(elimination: Elimination) -> list[Front]:
    """The roots of the tree."""
    waiting: dict[int, list[Front]] = {}
    for column, below in enumerate(elimination.below):
        front = Front([column], below)
        for child in sorted(waiting.pop(column, []), key=lambda child: -child.below):
            if _gains_by_joining(child, front):
                front.columns = child.columns + front.columns
                front.children += child.children
            else:
                front.children.append(child)
        waiting.setdefault(elimination.parents[column], []).append(front)
    return waiting[-1]


def _gains_by_joining(child: Front, parent: Front) -> bool:
    """Joining pads the child's columns with zeros, but saves its update."""
    width, height = len(child.columns), len(parent.columns) + parent.below
    update = triangle(child.below)
    padding = width * (triangle(height) - update + _FACTOR_ENTRY * (height - child.below))
    return width + len(parent.columns) <= WIDEST and padding <= _UPDATE_ENTRY * update + _FRONT


def _postordered(roots: list[Front]) -> list[Front]:
    visited, pending = [], list(roots)
    while pending:
        visited.append(front := pending.pop())
        for child in front.children:
            child.depth = front.depth + 1
        pending += front.children
    return visited[::-1]
