"""Writing a report, and telling the user what is in it."""

from argparse import Namespace
from pathlib import Path

from mpi4py import MPI

from .._checks import whole_number
from .._parallel import on_root, say
from .._progress import announced
from ..basins.store import load_sweep, stored_sweeps
from ..output.folder import has_report
from ..output.report import Reportable, write_report

_WORLD = MPI.COMM_WORLD
_FILE_KINDS = {
    "pictures": [".png"],
    "ParaView": [".vti", ".vtr", ".vtu", ".pvd"],
    "tables": [".txt", ".csv"],
}


def check_report_flags(flags: Namespace) -> None:
    """Before the work, so that a slip does not wait for its end."""
    whole_number("--solution-files", flags.solution_files, at_least=0)


def report_stored(folder: Path, flags: Namespace) -> None:
    """Report on whatever the folder holds. Collective."""
    on_root(_WORLD, lambda: _report(_stored(folder), folder, flags))


def _stored(folder: Path) -> Reportable:
    if places := stored_sweeps(folder):
        return {place.resolve().name: load_sweep(place) for place in places}
    raise FileNotFoundError(f"{folder} holds no stored sweep. Give the --out of a sweep.")


def _report(result: Reportable, folder: Path, flags: Namespace) -> None:
    action = "Replacing the earlier" if has_report(folder) else "Writing the"
    say(_WORLD, f"{action} page, tables, pictures and ParaView files in {folder}.")
    options = {"solution_files": flags.solution_files, "parts": dict(flags.parts or ())}
    with announced("Writing the report"):
        report = write_report(result, folder, overwrite=True, **options)
    page, *files = (path.relative_to(folder.expanduser()) for path in report.files)
    listed = {
        kind: [_listed_name(file) for file in files if file.suffix in suffixes]
        for kind, suffixes in _FILE_KINDS.items()
    }
    listed = {"page": [f"{page} (open it in a browser)"], **listed}
    if isinstance(result, dict):
        listed["sweeps"] = [f"{', '.join(result)} (for load_sweep)"]
    lines = [f"  {k + ':':10}{', '.join(dict.fromkeys(v))}" for k, v in listed.items() if v]
    print("", report.text, "", f"Files in {folder}:", *lines, *report.notices, sep="\n", flush=True)


def _listed_name(file: Path) -> str:
    return file.name if len(file.parts) == 1 else f"{file.parts[0]}/*{file.suffix}"
