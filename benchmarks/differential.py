"""Drawn problems under the solver, its parent class and earlier revisions: what do we lose?

    python benchmarks/differential.py [--draws 1000] [--first 0] [--revisions ace71fd acc21ed]
    python benchmarks/differential.py --seed N

A solve counts if it claims convergence and `drawn_problems.confirmed` agrees. It exits with 1 if
the present package loses a solve, makes an unconfirmed claim, or crashes. The solvers run one after
another, each in its own process.
"""

import argparse
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from tqdm import tqdm

ROOT = Path(__file__).parent.parent
PARENT, PRESENT = "parent", "present"
_MARK = "record of a draw: "
_SECONDS_FOR_A_DRAW = 120


class Record(NamedTuple):
    case: str = ""
    claimed: bool = False
    evidence: str | None = None
    iterations: int = 0
    reason: str = "CRASHED_OR_HUNG"
    raised: str | None = None

    def __str__(self) -> str:
        text = f"{self.reason} after {self.iterations}"
        if self.claimed:
            return f"{text}, {f'confirmed as {self.evidence}' if self.evidence else 'unconfirmed'}"
        return f"{text}, raising {self.raised[:200]}" if self.raised else text


def work(solver: str, seeds: range, in_detail: bool) -> None:
    """Print a record for each seed. This runs in the solver's own process."""
    # MPI must not start in the process that launches the others, so these imports are here.
    from mpi4py import MPI

    from dolfinx.fem.petsc import NonlinearProblem
    from drawn_problems import draw, evidence, outcome

    solver_class, monitors = NonlinearProblem, {"snes_monitor": None}
    if solver != PARENT:
        from adaptive_newton_fem import AdaptiveNonlinearProblem

        solver_class, monitors = AdaptiveNonlinearProblem, {"snes_adaptive_monitor": None}

    def say(text: object) -> None:
        if MPI.COMM_WORLD.rank == 0:
            print(text, flush=True)

    for seed in seeds:
        # The alarm ends this process, even inside compiled code.
        signal.alarm(_SECONDS_FOR_A_DRAW)
        case = draw(seed)
        if in_detail:
            say(f"{case.details()}\n\n{solver}:" if solver == PARENT else f"\n{solver}:")
        end = outcome(case, solver_class, monitors if in_detail else None)
        if in_detail and solver != PARENT and not end.raised:
            say(end.problem.result)
        found = evidence(case) if end.claimed else None
        record = Record(str(case), end.claimed, found, end.iterations, end.reason, end.raised)
        say(_MARK + json.dumps(record))


def records(solver: str, tree: Path, seeds: range, ranks: int, in_detail: bool) -> Iterator[Record]:
    """A record for each seed. After a crash, a new process takes up the next seed."""
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    command = [mpiexec, "-n", str(ranks)] * (ranks > 1) + [sys.executable, __file__]
    environment = os.environ | {"PYTHONPATH": str(tree), "OMP_NUM_THREADS": "1"}
    crashes_in_a_row = 0
    while seeds:
        flags = [f"--worker={solver}", f"--first={seeds[0]}", f"--draws={len(seeds)}"]
        flags += [f"--seed={seeds[0]}"] * in_detail
        output = []
        with subprocess.Popen(
            command + flags,
            env=environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
        ) as worker:
            for line in worker.stdout:
                if _MARK in line:
                    seeds, output, crashes_in_a_row = seeds[1:], [], 0
                    yield Record(*json.loads(line.partition(_MARK)[2]))
                elif in_detail:
                    print(line, end="")
                else:
                    output.append(line)
        if seeds:
            seeds, crashes_in_a_row = seeds[1:], crashes_in_a_row + 1
            if crashes_in_a_row == 3:
                sys.exit(f"{''.join(output)}\nThe process for {solver} keeps crashing.")
            yield Record()


def extracted(revision: str, folder: Path) -> Path:
    tree = Path(tempfile.mkdtemp(dir=folder))
    archive = tree / "tree.tar"
    command = ["git", "-C", ROOT, "archive", "-o", archive, revision, "adaptive_newton_fem"]
    subprocess.run(command, check=True)
    shutil.unpack_archive(archive, tree, filter="data")
    return tree


def report(seeds: range, table: dict[str, list[Record]]) -> bool:
    """Print the totals and the faults of the present package, and return whether it has any."""
    titles = ("confirmed", "roots", "unconfirmed", "raised", "crashed")
    print(f"{f'{len(seeds)} draws':12}" + "".join(f"{title:>13}" for title in titles))
    for solver, column in table.items():
        counts = (
            sum(r.evidence is not None for r in column),
            sum(r.evidence == "root" for r in column),
            sum(r.claimed and not r.evidence for r in column),
            sum(r.raised is not None for r in column),
            column.count(Record()),
        )
        print(f"{solver:12}" + "".join(f"{n:13}" for n in counts))
    losses, weak_losses, claims, crashes = [], [], [], []
    for index, seed in enumerate(seeds):
        row = {solver: column[index] for solver, column in table.items()}
        case, ours = max(r.case for r in row.values()), row.pop(PRESENT)
        if ours.evidence:
            continue
        winners = [f"{solver} in {r.iterations}" for solver, r in row.items() if r.evidence]
        line = f"{seed:6}  {case}: {ours}"
        if winners:
            has_root = any(r.evidence == "root" for r in row.values())
            (losses if has_root else weak_losses).append(f"{line}; solved by {', '.join(winners)}")
        if ours.claimed:
            claims.append(line)
        is_unasked = ours.raised and "error_if_not_converged" not in case and not row[PARENT].raised
        if ours == Record() or is_unasked:
            crashes.append(line)
    faults = {
        "Losses": losses,
        "Losses to solves that only meet a tolerance which the options set": weak_losses,
        "Unconfirmed claims": claims,
        "Crashes, and exceptions that were not asked for": crashes,
    }
    for title, lines in faults.items():
        print(f"\n{title}: {len(lines)}", *lines, sep="\n")
    return any(faults.values())


def compare(arguments: argparse.Namespace, seeds: range, folder: Path) -> bool:
    present = extracted(arguments.present, folder) if arguments.present else ROOT
    trees = {PARENT: ROOT, PRESENT: present}
    trees |= {revision: extracted(revision, folder) for revision in arguments.revisions}
    in_detail, table = arguments.seed is not None, {}
    for solver, tree in trees.items():
        column = records(solver, tree, seeds, arguments.ranks, in_detail)
        table[solver] = list(tqdm(column, solver, len(seeds), disable=in_detail, mininterval=2))
        if in_detail:
            print(table[solver][0])
    print()
    return report(seeds, table)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--seed", type=int, help="show this case alone, with monitors")
    parser.add_argument("--revisions", nargs="*", default=["ace71fd", "acc21ed"])
    parser.add_argument("--present", help="a commit that stands in for the working tree")
    parser.add_argument("--ranks", type=int, default=1)
    parser.add_argument("--worker", help=argparse.SUPPRESS)
    given = parser.parse_args()
    first, draws = (given.first, given.draws) if given.seed is None else (given.seed, 1)
    if given.worker:
        work(given.worker, range(first, first + draws), given.seed is not None)
    else:
        with tempfile.TemporaryDirectory() as temporary:
            sys.exit(int(compare(given, range(first, first + draws), Path(temporary))))
