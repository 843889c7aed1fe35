"""The sweeps that the flags ask for."""

import time
from argparse import Namespace
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from mpi4py import MPI

from .._files import exclusively, writable_folder
from .._parallel import failing_together, say
from ..basins.sweep import require_records_fit, sweep
from ..guesses import Guesses
from ..newton.rule import StepRule
from ..problems import Problem, System
from .loading import adjusted
from .plans import chosen_rules, iteration_cap, plan
from .reporting import report, sweeps_in

_WORLD = MPI.COMM_WORLD


class Job:
    """Lets the flags of `adaptive-newton sweep` act on a script's own problem, guesses and rules.

    `demo` makes it. Every method is collective.

    Attributes:
        flags: The parsed flags; None where one is not given and its default depends on the problem.
    """

    def __init__(self, name: str, flags: Namespace, out: Path, held: ExitStack) -> None:
        self.flags, self._out = flags, out
        self._rules, self._cap = chosen_rules(flags), iteration_cap(name, flags)
        self._problem, self._views = plan(name, flags, _WORLD)
        self._stages = 0
        with failing_together(_WORLD):
            require_records_fit(max(map(len, self._views.values())), 1)
            if _WORLD.rank == 0:
                held.enter_context(exclusively(writable_folder(out), ".job-lock"))

    def problem(self, own: Problem | System | None = None) -> Problem | System:
        """The problem, under --mesh, --norm, --parts and --set."""
        return self._problem if own is None else adjusted(own, self.flags)

    def guesses(self, own: Mapping[str, Guesses] | None = None) -> Mapping[str, Guesses]:
        """Sets of guesses by name, unless --guesses, --mesh or --paper-size call for others."""
        flags = self.flags
        return self._views if not own or flags.guesses or flags.mesh or flags.paper_size else own

    def rules(self, own: Mapping[str, StepRule] | None = None) -> Mapping[str, StepRule]:
        """The rules by name that --rules selects, with those that --theta and --fidelity add."""
        return {name: (own or {}).get(name, rule) for name, rule in self._rules.items()}

    @contextmanager
    def stage(self, view: str, rule: str) -> Iterator[dict[str, Any]]:
        """Announce one sweep, by the names of its guesses and rule, and give its keywords."""
        name, start = f"{view}-{rule}".lstrip("-"), time.monotonic()
        self._stages += 1
        size = f", {len(self._views[view]):,} guesses" if view in self._views else ""
        total = len(self._views) * len(self._rules)
        say(_WORLD, f"{name}: sweep {self._stages} of {total}{size} on {_WORLD.size} rank(s)")
        yield {
            "out": self._out / name,
            "max_iterations": None if rule == "flow" else self._cap,
            "engine": self.flags.engine,
            "precision": self.flags.precision,
            "ranks_per_solve": self.flags.ranks_per_solve,
        }
        say(_WORLD, f"{name}: done in {time.monotonic() - start:.1f} s")

    def report(self) -> None:
        """Call `write_report` for the stored sweeps, and print its tables and files."""
        report(lambda: sweeps_in(self._out), self._out, self.flags)


def sweep_and_report(job: Job) -> None:
    for view, guesses in job.guesses().items():
        for name, rule in job.rules().items():
            with job.stage(view, name) as options:
                sweep(job.problem(), guesses, step=rule, **options)
    job.report()


def run_job(name: str, flags: Namespace, out: Path, work: Callable[[Job], None]) -> None:
    with ExitStack() as held:
        work(Job(name, flags, out, held))
