"""Running and storing the sweeps of one example, and saving what rank 0 draws."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from mpi4py import MPI

from matplotlib.figure import Figure

from adaptive_newton_fem import StepRule, SweepResult, sweep, write_report
from adaptive_newton_fem.guesses import Guesses
from adaptive_newton_fem.problems import Problem, System

WORLD = MPI.COMM_WORLD


@dataclass(frozen=True)
class Session:
    """Every method is collective."""

    folder: Path
    full: bool

    def sweeps(
        self,
        name: str,
        problem: Problem | System,
        guesses: Guesses,
        rules: dict[str, StepRule],
        cap: int | None = None,
    ) -> dict[str, SweepResult]:
        """One stored sweep for each rule, so that a run that was stopped goes on."""
        return {
            f"{name}-{key}": sweep(
                problem,
                guesses,
                step=rule,
                max_iterations=cap,
                precision="double",
                out=self.folder / "sweeps" / f"{name}-{key}",
            )
            for key, rule in rules.items()
        }

    def figure(self, name: str, draw: Callable[[], Figure]) -> None:
        self._on_root(lambda: draw().savefig(self.folder / f"{name}.png", dpi=150))

    def report(self, sweeps: dict[str, SweepResult]) -> None:
        def write() -> None:
            report = write_report(sweeps, self.folder, solution_files=10, overwrite=True)
            print(report.text, *report.notices, "", sep="\n", flush=True)

        self._on_root(write)

    def table(self, name: str, title: str, rows: list[list[str]]) -> None:
        """Print a Markdown table, and save it."""
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        ruled = [rows[0], ["-" * width for width in widths], *rows[1:]]
        lines = [f"| {' | '.join(map(str.ljust, row, widths))} |" for row in ruled]
        text = "\n".join([title, "", *lines, ""])
        self._on_root(lambda: (self.folder / f"{name}.md").write_text(text, "utf-8"))
        self.tell(text)

    def tell(self, text: str) -> None:
        self._on_root(lambda: print(text, flush=True))

    def _on_root(self, work: Callable[[], object]) -> None:
        failure = None
        if WORLD.rank == 0:
            try:
                work()
            except Exception as error:
                failure = f"{type(error).__name__}: {error}"
        if failure := WORLD.bcast(failure):
            raise RuntimeError(failure)
