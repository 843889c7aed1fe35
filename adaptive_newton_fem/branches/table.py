"""A diagram as a table of its special points."""

from collections import Counter, defaultdict
from typing import TYPE_CHECKING

import numpy as np

from .._tables import MOST_ROWS, Table, number
from .tracing import LEAVES

if TYPE_CHECKING:
    from .diagram import Diagram, SpecialPoint

# `number` hides what is rounding error beside a scale. A special point has fewer sound digits, so
# the scales of its parameter and of its field count for this much more.
_PARAMETER_BLUR, _FIELD_BLUR = 1e2, 1e5
_MOST_BRANCHES = 8  # that a row or a remark names


def counts(diagram: "Diagram") -> str:
    kinds = Counter(point.kind for point in diagram.points)
    words = [(len(diagram.branches), "branch", "es"), (kinds["fold"], "fold", "s")]
    words += [(kinds["branch"], "branch point", "s"), (kinds["hopf"], "Hopf point", "s")]
    return ", ".join(f"{n} {word}{plural * (n > 1)}" for n, word, plural in words if n)


def diagram_table(diagram: "Diagram") -> Table:
    """Points that look alike, as mirror images do, share a row."""
    columns = _columns(diagram)
    alike: dict[tuple[str, ...], list[SpecialPoint]] = defaultdict(list)
    for point, *cells in zip(diagram.points, *(cells for _, cells in columns), strict=True):
        alike[tuple(cells)].append(point)
    header = [*(name for name, _ in columns), "copies", "branches"]
    rows = [
        [*cells, str(len(points)), _listed([n for point in points for n in point.branches])]
        for cells, points in alike.items()
    ]
    if len(rows) == len(diagram.points):
        for row in (header, *rows):
            del row[-2]
    remarks = [f"{len(rows) - MOST_ROWS} more rows: see .points."] * (len(rows) > MOST_ROWS)
    low, high = map(number, diagram.interval)
    title = f"{diagram.settings['problem']}, {diagram.parameter} from {low} to {high}"
    remarks += [*_endings(diagram), *diagram.warnings]
    return Table(f"{title}: {counts(diagram)}", header, rows[:MOST_ROWS], remarks)


def _columns(diagram: "Diagram") -> list[tuple[str, list[str]]]:
    points, span = diagram.points, np.ptp(diagram.interval)
    size = _FIELD_BLUR * max(branch.largest.max() for branch in diagram.branches)
    volume = max(abs(branch.integral).max() for branch in diagram.branches)
    columns = [
        ("point", [p.kind + f" (×{p.multiplicity})" * (p.multiplicity > 1) for p in points]),
        (diagram.parameter, [number(p.parameter, 8, _PARAMETER_BLUR * span) for p in points]),
        ("integral", [number(p.integral, 5, max(_FIELD_BLUR * volume, p.largest)) for p in points]),
        ("max |u|", [number(p.largest, 5, size) for p in points]),
    ]
    for name in diagram.settings["functionals"]:
        scale = _FIELD_BLUR * max(abs(b.functionals[name]).max() for b in diagram.branches)
        columns.append((name, [number(p.functionals[name], 5, scale) for p in points]))
    if any(point.frequency for point in points):
        columns.append(("frequency", [number(point.frequency, 8) for point in points]))
    return columns


def _endings(diagram: "Diagram") -> list[str]:
    """Why branches end inside the interval."""
    ended = defaultdict(list)
    for index, branch in enumerate(diagram.branches):
        for reason, s in zip(branch.ends, branch.parameter[[0, -1]], strict=True):
            if reason != LEAVES:
                ended[reason, number(s, 4)].append(index)
    return [
        f"Branch {_listed(branches)} ends at {diagram.parameter} = {s}: {reason}."
        for (reason, s), branches in list(ended.items())[:MOST_ROWS]
    ]


def _listed(numbers: list[int]) -> str:
    distinct = list(map(str, sorted(set(numbers))))
    return ", ".join(distinct[:_MOST_BRANCHES] + ["…"] * (len(distinct) > _MOST_BRANCHES))
