"""Everything that is written about a result."""

import os
from collections.abc import Mapping

from .._checks import whole_number
from ..basins.result import SweepResult
from ..branches.diagram import Diagram
from ..problems.parts import PartNames, parts_of
from ..results.catalogue import Catalogue, titled
from ..search.result import SearchResult
from .comparison import Comparison
from .diagram_report import write_diagram
from .folder import Folder, Report
from .search_report import write_search
from .sweep_report import write_sweeps

type Reportable = SweepResult | Mapping[str, SweepResult] | SearchResult | Diagram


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
        sweeps: The result of `find_solutions`, `follow_branches` or `sweep`; or several sweeps of
            one problem by name. Those that share their guesses are drawn side by side, and a
            solution has one number, name and colour in all.
        folder: Where to write.
        solution_files: How many solutions get a `.vtu` file. As many are pictured, but at least 10
            of a sweep or 200 of a search, and at most 500.
        overwrite: Whether to replace an earlier report there.
        parts: Names and views for the parts of the unknown, in place of the problem's `parts`.
    """
    whole_number("solution_files", solution_files, at_least=0)

    def opened(subject: Diagram | Catalogue, title: str) -> Folder:
        named = parts or subject.settings.get("parts")
        if subject.layout is not None:
            parts_of(subject.layout, named)  # so that a slip leaves no half of a report
        return Folder(folder, title, named, overwrite)

    if isinstance(sweeps, Diagram):
        target = opened(sweeps, sweeps.settings["problem"])
        write_diagram(sweeps, target)
    elif isinstance(sweeps, SearchResult):
        target = opened(sweeps.solutions, titled(sweeps.settings))
        write_search(sweeps, target, solution_files)
    elif isinstance(sweeps, SweepResult | Mapping):
        comparison = Comparison(sweeps)
        target = opened(next(iter(comparison.sweeps.values())).solutions, comparison.title)
        write_sweeps(comparison, target, solution_files)
    else:
        raise TypeError(
            "Give the result of find_solutions, follow_branches or sweep, not a "
            f"{type(sweeps).__name__}. plot_solutions draws a catalogue."
        )
    return target.finished()
