"""A diagram as a table of its special points."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._tables import MOST_ROWS, Table, digits_that_hold, number
from ..newton.verdict import TOLERANCE
from ..paths.points import Ending
from ..problems.layout import integral_scale
from ..problems.parts import parts_of
from .branch import Branch, SpecialPoint
from .families import MEETS
from .tracing import LEAVES


class Shown(Protocol):
    """What the table needs of a `Diagram`."""

    branches: list[Branch]
    points: list[SpecialPoint]
    parameter: str
    interval: tuple[float, float]
    warnings: list[str]
    guesses_tried: int
    searched_at: tuple[float, ...]
    settings: Mapping[str, Any]
    layout: Any


def counts(diagram: Shown) -> str:
    kinds = Counter(point.kind for point in diagram.points)
    words = [(len(diagram.branches), "branch", "es"), (kinds["fold"], "fold", "s")]
    words += [(kinds["branch"], "branch point", "s"), (kinds["hopf"], "Hopf point", "s")]
    return ", ".join(f"{n} {word}{plural * (n > 1)}" for n, word, plural in words if n)


class Cell(NamedTuple):
    """A number, and how far it can be trusted."""

    value: float | None
    error: float
    most: int  # digits

    def __str__(self) -> str:
        return digits_that_hold(*self)

    def looks_like(self, other: "Cell") -> bool:
        if self.value is None or other.value is None:
            return self.value is other.value
        return str(self) == str(other) or abs(self.value - other.value) <= self.error + other.error


def quantities(diagram: Shown) -> list[tuple[str, Callable[[Branch], np.ndarray]]]:
    """The headed values along a branch that tables show. Each part has a size of its own."""
    layout = diagram.layout
    parts = parts_of(layout, diagram.settings.get("parts")) if layout else []
    sizes: list[tuple[str, Callable[[Branch], np.ndarray]]] = [("max |u|", attrgetter("largest"))]
    if len(parts) > 1:
        sizes = [
            (f"max |{p.name}|", partial(lambda p, b: b._curve.largest_of(layout, p), p))
            for p in parts
        ]
    functionals = [
        (name, partial(lambda n, b: b.functionals[n], name))
        for name in diagram.settings["functionals"]
    ]
    return [("integral", attrgetter("integral")), *sizes, *functionals]


def cells_of(diagram: Shown, point: SpecialPoint) -> list[tuple[str, Cell]]:
    """The parameter, the measures and the frequency of a point."""
    branch, beside = (
        diagram.branches[point.branches[0]],
        slice(max(point.index - 1, 0), point.index + 2),
    )
    # The error of its place along the branch, as a share of the steps beside it.
    share = min(point.error / (np.ptp(steps := branch.parameter[beside]) or point.error or 1), 1)
    field_share = share**0.5 if np.prod(np.diff(steps)) < 0 else share

    def measured(of: Callable[[Branch], np.ndarray], terms: float = 0.0) -> Cell:
        value, values = of(branch)[point.index], of(branch)[beside]
        error = field_share * np.ptp(values) + TOLERANCE * abs(value)
        # Along the null vector a field has half its digits, which shows in a value that cancels.
        met = [diagram.branches[number] for number in point.branches]
        nearest = (of(b)[np.argsort(abs(b.parameter - point.parameter))[:9]] for b in met)
        usual = max(terms, *(float(np.median(abs(own))) for own in nearest))
        return Cell(value, error + abs(value) * (abs(value) < 100 * TOLERANCE * usual), 5)

    integral_terms = integral_scale(diagram.layout, point.largest)
    # Eight digits, and more where the interval lies far from zero.
    most = 8 + int(np.log10(max(abs(point.parameter) / np.ptp(diagram.interval), 1)))
    return [
        (diagram.parameter, Cell(point.parameter, point.error, most)),
        *(
            (name, measured(of, integral_terms * (name == "integral")))
            for name, of in quantities(diagram)
        ),
        ("frequency", Cell(point.frequency, share * (point.frequency or 0), 8)),
    ]


def diagram_table(diagram: Shown) -> Table:
    """Points that look alike, as mirror images do, share a row."""
    alike: list[tuple[str, list[Cell], list[SpecialPoint]]] = []
    header = ["point"]
    for point in diagram.points:
        kind = point.kind + f" (×{point.multiplicity})" * (point.multiplicity > 1)
        names, cells = zip(*cells_of(diagram, point), strict=True)
        same = (row for row in alike if row[0] == kind and all(map(Cell.looks_like, row[1], cells)))
        if (row := next(same, None)) is None:
            alike.append(row := (kind, list(cells), []))
        row[2].append(point)
        header = ["point", *names, "copies", "branches"]
    rows = [
        [kind, *map(str, cells), str(len(points)), _listed([n for p in points for n in p.branches])]
        for kind, cells, points in alike
    ]
    for line in (header, *rows) if rows else ():
        line[-3:-1] = [line[-3]] * any(p.frequency for p in diagram.points) + [line[-2]] * (
            len(rows) < len(diagram.points)
        )
    remarks = [f"{len(rows) - MOST_ROWS} more rows: see .points."] * (len(rows) > MOST_ROWS)
    low, high = map(number, diagram.interval)
    title = f"{diagram.settings['problem']}, {diagram.parameter} from {low} to {high}"
    remarks += _endings(diagram)
    if diagram.guesses_tried:
        count = len(diagram.searched_at)
        where = f" at {count} value{'s' * (count > 1)} of {diagram.parameter}"
        is_on_mesh = diagram.layout is not None
        remarks.append(f"Searches tried {diagram.guesses_tried:,} guesses{where * is_on_mesh}.")
    remarks += diagram.warnings
    return Table(f"{title}: {counts(diagram)}", header, rows[:MOST_ROWS], remarks)


def _endings(diagram: Shown) -> list[str]:
    """Why branches end inside the interval."""
    ended = defaultdict(list)
    for index, branch in enumerate(diagram.branches):
        for reason, s in zip(branch.ends, branch.parameter[[0, -1]], strict=True):
            if reason not in (LEAVES, MEETS, Ending.CLOSED.value):
                ended[reason, number(s, 4)].append(index)
    return [
        f"{'Each of branches' if len(set(branches)) > 1 else 'Branch'} {_listed(branches)} "
        f"ends at {diagram.parameter} = {s}: {reason}."
        for (reason, s), branches in list(ended.items())[:MOST_ROWS]
    ]


def _listed(numbers: list[int]) -> str:
    distinct = list(map(str, sorted(set(numbers))))
    return ", ".join(distinct[:8] + ["…"] * (len(distinct) > 8))
