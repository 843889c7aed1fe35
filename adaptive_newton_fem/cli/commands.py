"""Running the commands on every rank, with one voice."""

import contextlib
import io
import signal
import sys
import time
import traceback
from argparse import ArgumentParser, Namespace, RawDescriptionHelpFormatter
from collections.abc import Callable, Sequence
from pathlib import Path

from mpi4py import MPI

from .._checks import whole_number
from .._environment import refuse_foreign_launcher
from .._files import exclusively, writable_folder
from .._parallel import aborting_if_alone, failing_together, on_root, say
from ..basins.store import load_sweep, stored_sweeps
from ..basins.sweep import require_records_fit, sweep
from ..output.report import has_report, write_report
from .arguments import add_sweep_flags, command_parser
from .plans import chosen_rules, iteration_cap, plan

_WORLD = MPI.COMM_WORLD
_FILE_KINDS = {
    "pictures": [".png"],
    "ParaView": [".vti", ".vtr", ".vtu"],
    "tables": [".txt", ".csv"],
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run `adaptive-newton` with these arguments, and return its exit status. Collective."""

    def work(flags: Namespace) -> None:
        if flags.command == "sweep":
            _sweep(flags.problem, flags, flags.out)
        else:
            _report(flags.out, flags)

    return run(command_parser(), work, arguments)


def demo(problems: Sequence[str], description: str | None, out: str) -> int:
    """Run `adaptive-newton sweep` on built-in problems, with the script's flags. Collective.

    Args:
        problems: Their names. With more than one, each gets a folder of its own.
        description: The text of --help.
        out: The default of --out.
    """
    parser = ArgumentParser(description=description, formatter_class=RawDescriptionHelpFormatter)
    add_sweep_flags(parser, out)

    def work(flags: Namespace) -> None:
        for name in problems:
            _sweep(name, flags, flags.out / name if len(problems) > 1 else flags.out)

    return run(parser, work)


def run(
    parser: ArgumentParser,
    work: Callable[[Namespace], None],
    arguments: Sequence[str] | None = None,
) -> int:
    """Parse the flags and do the work on every rank, and return the exit status. Collective.

    Help is printed once. An error that all ranks raise, as `sweep` does, becomes one line. One that
    only some raise is printed whole, and aborts the job after ten seconds.
    """
    # PETSc answers these with a crash report. Stored chunks are safe however the process ends.
    for number in (signal.SIGTERM, signal.SIGHUP, signal.SIGPIPE):
        signal.signal(number, signal.SIG_DFL)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a locale without Greek must not lose the tables
    flags = None
    try:
        flags = _parsed(parser, arguments)
        refuse_foreign_launcher()
        with aborting_if_alone(_WORLD):
            work(flags)
    except KeyboardInterrupt:
        say(_WORLD, "Interrupted. The same command resumes where this one stopped.")
        return 130
    except Exception as error:
        say(
            _WORLD,
            traceback.format_exc() if getattr(flags, "traceback", False) else _one_line(error),
        )
        return 1
    return 0


def _parsed(parser: ArgumentParser, arguments: Sequence[str] | None) -> Namespace:
    """argparse prints and exits on every rank; keep its help to rank 0, and its error to a line."""
    complaint, output = io.StringIO(), sys.stdout if _WORLD.rank == 0 else io.StringIO()
    try:
        with contextlib.redirect_stdout(output), contextlib.redirect_stderr(complaint):
            return parser.parse_args(arguments)
    except SystemExit as end:
        if not end.code:
            raise
        raise ValueError(
            f"{complaint.getvalue().split('error: ')[-1].strip()}. See --help."
        ) from None


def _one_line(error: Exception) -> str:
    """The error, and its place if that is in the user's own code."""
    ours = (str(Path(__file__).parent.parent), sys.prefix, sys.base_prefix, "<")
    frames = traceback.extract_tb(error.__traceback__)
    places = [f"{f.filename}, line {f.lineno}: " for f in frames if not f.filename.startswith(ours)]
    expected = isinstance(error, ValueError | TypeError | OSError | MemoryError | RuntimeError)
    kind = "" if expected and not places else f"{type(error).__name__}: "
    return f"error: {places[-1] if places else ''}{kind}{' '.join(str(error).split())}"


def _sweep(name: str, flags: Namespace, out: Path) -> None:
    rules = chosen_rules(flags)
    cap = iteration_cap(name, flags)
    whole_number("--solution-files", flags.solution_files, at_least=0)
    problem, views = plan(name, flags, _WORLD)
    with contextlib.ExitStack() as stack:
        with failing_together(_WORLD):
            require_records_fit(max(map(len, views.values())), 1)
            if _WORLD.rank == 0:
                stack.enter_context(exclusively(writable_folder(out), ".job-lock"))
        for view, guesses in views.items():
            for rule_name, rule in rules.items():
                folder, start = out / f"{view}-{rule_name}".lstrip("-"), time.monotonic()
                say(_WORLD, f"{folder.name}: {len(guesses):,} guesses on {_WORLD.size} rank(s)")
                sweep(
                    problem,
                    guesses,
                    step=rule,
                    max_iterations=None if rule_name == "flow" else cap,
                    engine=flags.engine,
                    out=folder,
                    ranks_per_solve=flags.ranks_per_solve,
                )
                say(_WORLD, f"{folder.name}: done in {time.monotonic() - start:.1f} s")
        _report(out, flags)


def _report(folder: Path, flags: Namespace) -> None:
    def write() -> None:
        places = stored_sweeps(folder)
        if not places:
            raise FileNotFoundError(f"{folder} holds no stored sweep. Give the --out of a sweep.")
        sweeps = {place.resolve().name: load_sweep(place) for place in places}
        action = "Replacing the earlier" if has_report(folder) else "Writing the"
        say(_WORLD, f"{action} tables, pictures and ParaView files in {folder}.")
        report = write_report(sweeps, folder, solution_files=flags.solution_files, overwrite=True)
        print(f"\n{report.text}\n\nFiles in {folder}:")
        for title, suffixes in _FILE_KINDS.items():
            names = [
                path.name
                for path in report.files
                if path.suffix in suffixes and path.parent == folder
            ]
            if title == "ParaView" and any(path.parent != folder for path in report.files):
                names.append("solutions/*.vtu")
            print(f"  {title + ':':10}{', '.join(names)}")
        print(
            f"  {'sweeps:':10}{', '.join(sweeps)} (for load_sweep)",
            *report.notices,
            sep="\n",
            flush=True,
        )

    on_root(_WORLD, write)
