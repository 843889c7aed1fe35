"""Running the commands on every rank, with one voice."""

import contextlib
import io
import signal
import sys
import traceback
from argparse import ArgumentParser, Namespace, RawDescriptionHelpFormatter
from collections.abc import Callable, Sequence
from pathlib import Path

from mpi4py import MPI

from .._checks import whole_number
from .._environment import refuse_foreign_launcher
from .._parallel import aborting_if_alone, failing_together, say
from ..branches.follow import follow_branches
from ..search.find import find_solutions
from .arguments import add_sweep_flags, command_parser
from .job import Job, run_job, sweep_and_report
from .loading import named_guesses, named_problem
from .refining import refine_stored
from .reporting import check_report_flags, report, stored_result

_WORLD = MPI.COMM_WORLD


def main(arguments: Sequence[str] | None = None) -> int:
    """Run `adaptive-newton` with these arguments, and return its exit status. Collective."""

    def work(flags: Namespace) -> None:
        check_report_flags(flags)
        if flags.command == "sweep":
            run_job(flags.problem, flags, flags.out, sweep_and_report)
        elif flags.command == "refine":
            refine_stored(flags)
        elif flags.command == "report":
            report(lambda: stored_result(flags.out), flags.out, flags)
        else:
            _search(flags)

    return run(command_parser(), work, arguments)


def demo(
    problems: Sequence[str],
    description: str | None,
    out: str,
    work: Callable[[Job], None] = sweep_and_report,
) -> int:
    """Run `adaptive-newton sweep` on built-in problems, with the script's flags. Collective.

    Args:
        problems: Their names. With more than one, each gets a folder of its own.
        description: The text of --help.
        out: The default of --out.
        work: A function of a `Job` that spells out the sweeps, in place of the command's own.
    """
    parser = ArgumentParser(description=description, formatter_class=RawDescriptionHelpFormatter)
    add_sweep_flags(parser, out)

    def run_all(flags: Namespace) -> None:
        check_report_flags(flags)
        for name in problems:
            run_job(name, flags, flags.out / name if len(problems) > 1 else flags.out, work)

    return run(parser, run_all)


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


def _search(flags: Namespace) -> None:
    """The commands `solutions` and `branches`."""
    with failing_together(_WORLD):
        problem, guesses = named_problem(flags.problem, flags)
        if flags.guesses is not None:
            guesses = named_guesses(flags.guesses, "here --guesses takes file.py:name")
    options = {"guesses": guesses, "seed": flags.seed, "out": flags.out}
    if flags.effort is not None:
        options["effort"] = flags.effort
    if flags.command == "solutions":
        found = find_solutions(problem, **options)
        report(lambda: found, flags.out, flags)
    else:
        if flags.ranks_per_solve != 1:
            options["ranks_per_solve"] = whole_number("--ranks-per-solve", flags.ranks_per_solve)
        diagram = follow_branches(problem, flags.parameter, tuple(flags.range), **options)
        report(lambda: diagram, flags.out, flags)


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
