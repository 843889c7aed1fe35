"""Everything that is written about a result."""

import os
from collections.abc import Mapping

from .._checks import whole_number
from ..basins.result import SweepResult
from ..problems.parts import PartNames, parts_of
from .comparison import Comparison
from .folder import Folder, Report
from .sweep_report import write_sweeps

type Reportable = SweepResult | Mapping[str, SweepResult]


def write_report(
    sweeps: Reportable,
    folder: str | os.PathLike,
    *,
    solution_files: int = 50,
    overwrite: bool = False,
    parts: PartNames | None = None,
) -> Report:
    """Write a page, `index.html`, with tables, pictures and ParaView files. Not collective.

    Args:
        sweeps: A sweep, or several of one problem by name. Those that share their guesses are
            drawn side by side, and a solution has one number, name and colour in all.
        folder: Where to write.
        solution_files: How many solutions get a `.vtu` file. As many are pictured, but at least 10
            of a sweep or 200 of a search, and at most 500.
        overwrite: Whether to replace an earlier report there.
        parts: Names and views for the parts of the unknown, in place of the problem's `parts`.
    """
    whole_number("solution_files", solution_files, at_least=0)
    comparison = Comparison(sweeps)
    catalogue = next(iter(comparison.sweeps.values())).solutions
    parts = parts or catalogue.settings.get("parts")
    if catalogue.layout is not None:
        parts_of(catalogue.layout, parts)
    target = Folder(folder, comparison.title, parts, overwrite)
    write_sweeps(comparison, target, solution_files)
    return target.finished()
