"""Tables for the terminal, and records as CSV."""

import csv
import io
import os
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .._files import atomically
from .._tables import Table
from ..basins.result import SweepResult
from ..basins.statistics import chaos
from ..newton.status import Status
from ..problems.parts import PartNames
from ..results.listing import outcome_table, solution_columns
from .comparison import Comparison, guesses_title, is_random, rule_title
from .text import spreadsheet_text

if TYPE_CHECKING:
    from pandas import DataFrame

_LISTED_SOLUTIONS = 10
_LEAST_SIDE_FOR_CHAOS = 10  # two of the entropy's boxes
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
    result = next(iter(comparison.sweeps.values()))
    settings = result.settings
    header = ["solution", "name", "integral", "largest", "morse_index", *settings["functionals"]]
    header += [*(f"name in {sweep}" for sweep in comparison.sweeps), "unstable", "zero_modes"]
    unknowns = range(settings["unknowns"] if result.points is None else 0)
    rows: list[list] = [[*header, *(f"x{i}" for i in unknowns)]]
    for index, entry in enumerate(comparison.entries(most)):
        solution, own = entry.solution, (comparison.own(name, index) for name in comparison.sweeps)
        numbers = [solution.integral, solution.largest, solution.morse_index]
        numbers += solution.functionals.values()
        rows.append([index, solution.name, *numbers, *(copy and copy.name for copy in own)])
        rows[-1] += [solution.unstable, solution.zero_modes]
        rows[-1] += [solution.values[i] if solution.kept else None for i in unknowns]
    write_rows(path, map(_as_text, rows))


def write_frame(frame: "DataFrame", path: Path) -> None:
    cells = frame.astype(object).where(frame.notna(), None)
    write_rows(path, map(_as_text, [[frame.index.name, *frame.columns], *cells.itertuples()]))


def _as_text(row: Iterable[object]) -> list[object]:
    return [spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in row]


def sweep_tables(comparison: Comparison, parts: PartNames | None) -> list[Table]:
    """For each sweep: the share and mean iterations of each outcome, then fidelity and chaos."""
    solutions = [entry.solution for entry in comparison.entries(_LISTED_SOLUTIONS)]
    catalogue = next(iter(comparison.sweeps.values())).solutions
    columns = solution_columns(solutions, catalogue.layout, parts)
    names, tables = [solution.name for solution in solutions], []
    for name in chain.from_iterable(comparison.views):
        result = comparison.sweeps[name]
        cap = result.settings["max_iterations"]
        title = f"{rule_title(result)}, from {len(result):,} guesses {guesses_title(result)}"
        remarks = [
            *_remarks(comparison, name),
            f"The sweep is named {name}. Its cap is {cap} iterations.",
        ]
        records = {
            "solution": comparison.labels(name),
            "status": result.status,
            "iterations": result.iterations,
        }
        tables.append(
            outcome_table(title, names, columns, records, result.settings["step"], remarks)
        )
    return tables


def _remarks(comparison: Comparison, name: str) -> list[str]:
    result, lines = comparison.sweeps[name], []
    if (measured := comparison.fidelity(name)) is not None:
        lines.append(f"fidelity to the Newton flow: {100 * measured.share:.2f} %")
    is_map = result.parameters.axes is not None and not is_random(result)
    if is_map and max(result.parameters.shape) >= _LEAST_SIDE_FOR_CHAOS:
        found = chaos(result)
        lines.append(
            f"basin entropy {found.basin_entropy:.3f}, boundary entropy "
            f"{found.boundary_entropy:.3f}, uncertainty exponent {found.uncertainty_exponent:.2f}"
        )
    return [*lines, *filter(None, [result.incomplete_hint])]


def _blank_if_nan(values: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(values), "", values.astype(object))


def write_rows(path: Path, rows: Iterable[Sequence]) -> None:
    with atomically(path) as file:
        text = io.TextIOWrapper(file, "utf-8", newline="")
        csv.writer(text).writerows(rows)
        text.detach()
