"""Searches and diagrams at default settings, on problems whose whole answer is known.

    python benchmarks/generated.py [--count 500] [--first 0] [--plain] [--statements]

A result is right if it has exactly the known solutions, stability and special points, each point
within its `error`, and no warning. It exits with 1 if a result is wrong without a warning, or if
fewer than 99 % are right. Under mpirun, the ranks share the problems.
"""

import argparse
import sys
import time
from collections import Counter
from collections.abc import Iterator, Sequence

from mpi4py import MPI

import generated_statements
import numpy as np
from generated_problems import PLAIN, Case, Disguise, drawn
from tqdm import tqdm

from adaptive_newton_fem import Diagram, Solution, find_solutions, follow_branches

# A solution must be this exact in natural variables, and a point's error this small.
_EXACT = 1e-6


def outcome(case: Case, **options: object) -> tuple[list[str], list[str]]:
    """What is wrong with the result, and what it warns of."""
    options = {"progress": False, "comm": MPI.COMM_SELF} | options
    if case.interval is None:
        found, (known,) = find_solutions(case.problem, **options), case.solutions.values()
        return list(_wrong_solutions(case, found.solutions, known)), ["cut short"] * (
            not found.exhausted
        )
    diagram = follow_branches(case.problem, "p", case.interval, **options)
    return list(faults(case, diagram)), diagram.warnings


def faults(case: Case, diagram: Diagram) -> Iterator[str]:
    if case.branches not in (None, len(diagram.branches)):
        yield f"{len(diagram.branches)} branches for {case.branches}"
    unmatched = list(diagram.points)
    for kind, value in case.points:
        alike = [point for point in unmatched if point.kind == kind]
        point = min(alike, key=lambda point: abs(point.parameter - value), default=None)
        if point is None or abs(point.parameter - value) > 100 * _EXACT * case.unit:
            yield f"no {kind} at {value:.9g}"
            continue
        unmatched.remove(point)
        error, allowed = abs(point.parameter - value), _EXACT * (case.unit + abs(value))
        # The known value has been rounded too.
        if not error - 4 * np.spacing(abs(value)) <= point.error <= allowed:
            yield f"the {kind} at {value:.9g} is out by {error:.1e}, and claims {point.error:.1e}"
        if kind == "branch" and len(point.branches) < 2:
            yield f"the branch point at {value:.9g} names one branch"
    yield from (f"a false {point.kind} at {point.parameter:.9g}" for point in unmatched)
    for value, known in case.solutions.items():
        yield from (f"{f} at {value:.9g}" for f in _wrong_solutions(case, diagram.at(value), known))


def _wrong_solutions(case: Case, found: Sequence[Solution], known: list) -> Iterator[str]:
    if len(found) != len(known):
        yield f"{len(found)} solutions for {len(known)}"
    elif Counter((s.unstable, s.zero_modes) for s in found) != Counter(
        (*own, 0)[1:3] for own in known
    ):
        yield "wrong stability"
    elif known and known[0][0] is not None:
        gaps = [[abs(case.natural(s.values) - y) / (1 + abs(y)) for s in found] for y, _ in known]
        if np.max(gaps, axis=2).min(axis=1).max() > _EXACT:
            yield "a wrong solution"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=500)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--plain", action="store_true", help="no units, shifts or wide intervals")
    parser.add_argument(
        "--statements", action="store_true", help="draw from generated_statements.py"
    )
    arguments, comm, rows = parser.parse_args(), MPI.COMM_WORLD, []
    draw = generated_statements.drawn if arguments.statements else drawn
    seeds = np.random.default_rng(0).permutation(arguments.count) + arguments.first
    for seed in tqdm(seeds[comm.rank :: comm.size].tolist(), disable=comm.rank > 0 or None):
        case, start = draw(seed, PLAIN if arguments.plain else Disguise()), time.process_time()
        try:
            wrong, warnings = outcome(case)
        except (ValueError, RuntimeError) as error:
            wrong, warnings = ["no result"], [repr(error)]
        verdict = ("warned" if wrong else "false warning") if warnings else "wrong" * bool(wrong)
        rows.append((case.name, verdict or "right", time.process_time() - start))
        if verdict:
            tqdm.write(f"{seed} {case.name}: {verdict}. {'; '.join(wrong[:4] + warnings)}")
    rows = [row for piece in comm.allgather(rows) for row in piece]
    verdicts = ["right", "false warning", "warned", "wrong"]
    if comm.rank == 0:
        print(f"| Family | {' | '.join(verdicts)} | Median CPU seconds |\n{'| --- ' * 6}|")
        for name in [*sorted({row[0] for row in rows}), "all"]:
            own = [row for row in rows if name in (row[0], "all")]
            counts = [str(sum(row[1] == verdict for row in own)) for verdict in verdicts]
            print(f"| {name} | {' | '.join(counts)} | {np.median([r[2] for r in own]):.1f} |")
    counts = Counter(row[1] for row in rows)
    sys.exit(counts["wrong"] > 0 or counts["right"] < 0.99 * len(rows))


if __name__ == "__main__":
    main()
