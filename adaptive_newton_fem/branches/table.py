"""A diagram as a table of its special points."""

from collections import Counter, defaultdict
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from .._tables import MOST_ROWS, Table, digits_that_hold, number
from ..newton.verdict import TOLERANCE
from .tracing import LEAVES

if TYPE_CHECKING:
    from .diagram import Branch, Diagram, SpecialPoint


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


def parameter_text(diagram: "Diagram", point: "SpecialPoint") -> str:
    """Eight digits, and more where the interval lies far from zero, as far as they hold."""
    offset = abs(point.parameter) / np.ptp(diagram.interval)
    return digits_that_hold(point.parameter, point.error, 8 + int(np.log10(max(offset, 1))))


def measure_text(diagram: "Diagram", point: "SpecialPoint", values: np.ndarray) -> str:
    """For a quantity that has these values along the point's first branch."""
    beside = values[max(point.index - 1, 0) : point.index + 2]
    # An integral that cancels is left with the rounding error of its terms.
    rounding = TOLERANCE * np.nan_to_num(np.abs(beside), posinf=0).max()
    if values is diagram.branches[point.branches[0]].integral:
        rounding += TOLERANCE * point.largest / 100
    return digits_that_hold(
        values[point.index], _share(diagram, point) * np.ptp(beside) + rounding, 5
    )


def _share(diagram: "Diagram", point: "SpecialPoint") -> float:
    """The error of a point's place along its branch, as a share of the steps beside it."""
    beside = diagram.branches[point.branches[0]].parameter[max(point.index - 1, 0) :][:3]
    share = min(point.error / (np.ptp(beside) or point.error or 1), 1)
    turns = len(beside) == 3 and np.prod(np.diff(beside)) < 0
    return share**0.5 if turns else share


def _columns(diagram: "Diagram") -> list[tuple[str, list[str]]]:
    points = diagram.points

    def measured(of: "Callable[[Branch], np.ndarray]") -> list[str]:
        return [measure_text(diagram, p, of(diagram.branches[p.branches[0]])) for p in points]

    columns = [
        ("point", [p.kind + f" (×{p.multiplicity})" * (p.multiplicity > 1) for p in points]),
        (diagram.parameter, [parameter_text(diagram, p) for p in points]),
        ("integral", measured(lambda branch: branch.integral)),
        ("max |u|", measured(lambda branch: branch.largest)),
    ]
    for name in diagram.settings["functionals"]:
        columns.append((name, measured(lambda branch, name=name: branch.functionals[name])))  # type: ignore[misc]
    if any(point.frequency for point in points):
        cells = [
            digits_that_hold(p.frequency, _share(diagram, p) * (p.frequency or 0), 8)
            for p in points
        ]
        columns.append(("frequency", cells))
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
    return ", ".join(distinct[:8] + ["…"] * (len(distinct) > 8))
