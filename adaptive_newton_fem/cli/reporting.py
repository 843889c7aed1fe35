"""Writing a report, and telling the user what is in it."""

import re
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

from mpi4py import MPI

from .._checks import whole_number
from .._parallel import on_root, say
from .._progress import announced
from ..basins.result import SweepResult
from ..basins.store import load_sweep, stored_sweeps
from ..branches.storage import MANIFEST as DIAGRAM_MANIFEST
from ..branches.storage import load_branches
from ..output.folder import has_report
from ..output.report import Reportable, write_report
from ..search.store import MANIFEST as SEARCH_MANIFEST
from ..search.store import load_solutions

_WORLD = MPI.COMM_WORLD
_FILE_KINDS = {
    "pictures": [".png", ".pdf"],
    "ParaView": [".vti", ".vtr", ".vtu", ".pvd"],
    "tables": [".txt", ".csv"],
}


def check_report_flags(flags: Namespace) -> None:
    """Before the work, so that a slip does not wait for its end."""
    whole_number("--solution-files", flags.solution_files, at_least=0)


def report(result: Callable[[], Reportable], folder: Path, flags: Namespace) -> None:
    """Let rank 0 get a result, and report on it. Collective."""
    on_root(_WORLD, lambda: _report(result(), folder, flags))


def stored_result(folder: Path) -> Reportable:
    if (folder / DIAGRAM_MANIFEST).exists():
        return load_branches(folder, unfinished=True)
    if (folder / SEARCH_MANIFEST).exists():
        return load_solutions(folder)
    return sweeps_in(folder)


def sweeps_in(folder: Path) -> dict[str, SweepResult]:
    if not (places := stored_sweeps(folder)):
        raise FileNotFoundError(
            f"{folder} holds no stored sweep, search or diagram. Give the --out of a command."
        )
    return {place.resolve().name: load_sweep(place) for place in places}


def _report(result: Reportable, folder: Path, flags: Namespace) -> None:
    action = "Replacing the earlier" if has_report(folder) else "Writing the"
    say(_WORLD, f"{action} page, tables, pictures and ParaView files in {folder}.")
    options = {"solution_files": flags.solution_files, "parts": dict(flags.parts or ())}
    with announced("Writing the report"):
        written = write_report(result, folder, overwrite=True, **options)
    page, *files = (path.relative_to(folder.expanduser()) for path in written.files)
    listed = {
        kind: [_listed_name(file) for file in files if file.suffix in suffixes]
        for kind, suffixes in _FILE_KINDS.items()
    }
    listed = {"page": [f"{page} (open it in a browser)"], **listed}
    if isinstance(result, dict):
        listed["sweeps"] = [f"{', '.join(result)} (for load_sweep)"]
    lines = [f"  {k + ':':10}{', '.join(dict.fromkeys(v))}" for k, v in listed.items() if v]
    print(
        "", written.text, "", f"Files in {folder}:", *lines, *written.notices, sep="\n", flush=True
    )


def _listed_name(file: Path) -> str:
    """Numbered files are listed once."""
    name = file.name if len(file.parts) == 1 else f"{file.parts[0]}/*{file.suffix}"
    return re.sub(r"^branch_\d+", "branch_*", name)
