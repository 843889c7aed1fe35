"""Tables for the terminal, and records as CSV."""

import csv
import io
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from .._files import atomically
from ..basins.catalogue import Solution
from ..basins.result import SweepResult
from ..basins.statistics import chaos
from ..newton.status import Status
from .comparison import Comparison, rule_title
from .text import spreadsheet_text

_LISTED_SOLUTIONS = 10
_CSV_BLOCK = 20_000


def write_csv(result: SweepResult, path: str | os.PathLike, *, overwrite: bool = False) -> None:
    """Write one row for each guess: its parameters, its record and its solution. Not collective."""
    if Path(path).exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Choose another name, or pass overwrite=True.")
    write_rows(Path(path), _record_rows(result))


def _record_rows(result: SweepResult) -> Iterator[Sequence]:
    functionals = result.functionals
    fixed = ["status", "iterations", "mean_step", "integral", "solution", "solution_name"]
    yield list(map(spreadsheet_text, ["guess", *result.parameters.names, *fixed, *functionals]))
    statuses = np.array([str(status) for status in Status], object)
    names = np.array([*map(spreadsheet_text, result.solutions.names), ""], object)
    for start in range(0, len(result), _CSV_BLOCK):
        rows = np.arange(start, min(start + _CSV_BLOCK, len(result)))
        columns = [
            rows,
            *result.parameters[rows].T,
            statuses[result.status[rows]],
            result.iterations[rows],
            *(_blank_if_nan(column[rows]) for column in (result.mean_step, result.integral)),
            result.solution[rows],
            names[result.solution[rows]],
            *(_blank_if_nan(column[rows]) for column in functionals.values()),
        ]
        yield from zip(*(column.tolist() for column in columns), strict=True)


def write_solution_table(comparison: Comparison, most: int, path: Path) -> None:
    """The joint catalogue, with the name that each solution has in each sweep."""
    functionals = next(iter(comparison.sweeps.values())).settings["functionals"]
    header = ["solution", "name", "integral", "largest", "morse_index", *functionals]
    rows: list[list] = [[*header, *(f"name in {sweep}" for sweep in comparison.sweeps)]]
    for index, entry in enumerate(comparison.entries(most)):
        solution, own = entry.solution, (comparison.own(name, index) for name in comparison.sweeps)
        numbers = [solution.integral, solution.largest, solution.morse_index]
        numbers += solution.functionals.values()
        rows.append([index, entry.name, *numbers, *(copy and copy.name for copy in own)])
    write_rows(path, ([spreadsheet_text(v) if isinstance(v, str) else v for v in r] for r in rows))


def summary(comparison: Comparison) -> str:
    """For each sweep: the share and mean iterations of each outcome, then fidelity and chaos."""
    blocks = [_summary(comparison, name) for view in comparison.views for name in view]
    return "\n\n".join([comparison.title, *blocks])


def _summary(comparison: Comparison, name: str) -> str:
    result, labels = comparison.sweeps[name], comparison.labels(name)
    rows = [["solution", "integral", "max |u|", "Morse index", "share", "mean iterations"]]

    def add(cells: list[str], chosen: np.ndarray) -> None:
        if chosen.any():
            shown = [f"{100 * chosen.mean():.2f} %", f"{result.iterations[chosen].mean():.1f}"]
            rows.append([*cells, *[""] * (4 - len(cells)), *shown])

    entries = comparison.entries(_LISTED_SOLUTIONS)
    for index, entry in enumerate(entries):
        solution = entry.solution
        morse = "" if solution.morse_index is None else str(solution.morse_index)
        add(
            [entry.name, shown_integral(solution, 6), f"{solution.largest:.5g}", morse],
            labels == index,
        )
    rest = labels >= len(entries)
    add([f"{len(np.unique(labels[rest])):,} more"], rest)
    for status in list(Status)[1:]:
        add([f"none: {status}"], result.status == status)

    cap = result.settings["max_iterations"]
    lines = [f"{name}: {rule_title(result)}, {len(result):,} guesses, cap {cap}", *_aligned(rows)]
    if (measured := comparison.fidelity(name)) is not None:
        lines.append(f"  fidelity to the Newton flow: {100 * measured.share:.2f} %")
    if result.parameters.axes is not None and max(result.parameters.shape) >= 10:
        found = chaos(result)
        lines.append(
            f"  basin entropy {found.basin_entropy:.3f}, boundary entropy "
            f"{found.boundary_entropy:.3f}, uncertainty exponent {found.uncertainty_exponent:.2f}"
        )
    return "\n".join(lines)


def shown_integral(solution: Solution, digits: int) -> str:
    """The integral, with the rounding error of an odd solution shown as 0."""
    vanishes = abs(solution.integral) < 1e-11 * solution.largest
    return f"{0 if vanishes else solution.integral:.{digits}g}".replace("-", "−")


def _aligned(rows: list[list[str]]) -> list[str]:
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return [
        "  ".join(["", name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in rows
    ]


def _blank_if_nan(values: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(values), "", values.astype(object))


def write_rows(path: Path, rows: Iterable[Sequence]) -> None:
    with atomically(path) as file:
        text = io.TextIOWrapper(file, "utf-8", newline="")
        csv.writer(text).writerows(rows)
        text.detach()
