"""How sweeps scale with ranks, nodes, guesses and unknowns, in time and memory.

    python benchmarks/scaling.py [ranks] [nodes] [sizes] [estimate]

It starts mpiexec itself, and runs what it compares in turns. The guesses are seeded random hills on
the square, with τ = 0.1 and a cap of 200. Nodes are emulated: MPICH takes each rank for one, and
they talk by TCP on the loopback interface.
"""

import argparse
import hashlib
import json
import os
import resource
import shutil
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

SEPARATE_NODES = {
    "MPIR_CVAR_NOLOCAL": "1",
    "MPIR_CVAR_CH4_NETMOD": "ofi",
    "FI_PROVIDER": "tcp",
    "FI_TCP_IFACE": "lo",
}


class Job(NamedTuple):
    guesses: int
    cells: int = 32  # 0 for z³ − 2z − 4, whose guesses cost next to nothing
    engine: str = "batched"
    ranks: int = 1
    separate: bool = False
    cpu_time: bool = False


class Figures(NamedTuple):
    seconds: float
    megabytes: float  # the most on any rank, beyond what the imports took
    iterations: int
    records: str  # a digest
    messages: int  # of the last rank to the counters
    waited: float  # its seconds in sending them and in waiting for answers
    set_up: float  # seconds before the first chunk
    merging: float  # and after the last
    multiplications: int  # in one factorisation
    entries: int  # of one factor


def measure(job: Job) -> None:
    # Only here, since the process that starts mpiexec must not have initialised MPI.
    from mpi4py import MPI

    from sweep_cases import batched_model, hat_rows, square

    from adaptive_newton_fem import Prediction, guesses, problems, sweep
    from adaptive_newton_fem.basins.sweep import _Run
    from adaptive_newton_fem.basins.tickets import Tickets

    def peak_megabytes() -> float:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024

    def time_calls(owner: type, name: str) -> list[float]:
        method, times = getattr(owner, name), []

        def timed(*arguments: object, **options: object) -> object:
            start, value = time.perf_counter(), method(*arguments, **options)
            times.append(time.perf_counter() - start)
            return value

        setattr(owner, name, timed)
        return times

    clock = time.process_time if job.cpu_time else time.perf_counter
    options = {"step": Prediction(0.1), "engine": job.engine, "progress": False}
    sweep(*square(4, 1), **options)
    asked, received = time_calls(Tickets, "_ask"), time_calls(Tickets, "_receive")
    set_up, merging, idle = (
        time_calls(_Run, "__init__"),
        time_calls(_Run, "result"),
        peak_megabytes(),
    )
    problem, hills = square(job.cells or 4, job.guesses)
    case = (
        (problem, hills)
        if job.cells
        else (problems.complex_cubic(), guesses.Points.at(hat_rows(job.guesses)))
    )
    start, result = clock(), sweep(*case, **options)
    seconds, world = clock() - start, MPI.COMM_WORLD
    megabytes = world.allreduce(peak_megabytes() - idle, MPI.MAX)
    if world.rank == world.size - 1:
        records = (result.status, result.iterations, result.integral, result.solution)
        digest = hashlib.sha256(b"".join(column.tobytes() for column in records)).hexdigest()
        model = batched_model(problem)
        times = len(asked), sum(asked) + sum(received), *set_up, *merging
        work = model.elimination.multiplications, model.factor_size
        print(json.dumps([seconds, megabytes, int(result.iterations.sum()), digest, *times, *work]))


def in_turns(rounds: int, *jobs: Job) -> list[Figures]:
    """Each job's run of median time."""
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"

    def launched(job: Job) -> Figures:
        program = [sys.executable, __file__, "--measure", json.dumps(job)]
        environment = os.environ | (SEPARATE_NODES if job.separate else {})
        text = subprocess.check_output([mpiexec, "-n", str(job.ranks), *program], env=environment)
        return Figures(*json.loads(text))

    runs = [[launched(job) for job in jobs] for _ in range(rounds)]
    return [sorted(figures)[rounds // 2] for figures in zip(*runs, strict=True)]


def ranks(rounds: int) -> None:
    one, two = in_turns(rounds, Job(12_000), Job(12_000, ranks=2))
    print(f"Two ranks are {one.seconds / two.seconds:.2f} times as fast as one.")


def nodes(rounds: int) -> None:
    for job in (Job(12_000, ranks=2), Job(256, engine="petsc", ranks=2)):
        one, two = in_turns(rounds, job, job._replace(separate=True))
        print(
            f"{job.engine}: {two.seconds:.2f} s on two nodes, {two.seconds / one.seconds:.2f} "
            f"times that on one, with {'the same' if one.records == two.records else 'OTHER'} "
            f"records. The second node spent {1e3 * two.waited:.0f} ms on {two.messages} messages."
        )


def sizes(rounds: int) -> None:
    jobs = Job(2000), Job(20_000), Job(400, cells=32), Job(400, cells=104)
    few, many, small, large = in_turns(rounds, *(job._replace(cpu_time=True) for job in jobs))
    print(
        f"Ten times the guesses: {many.seconds / few.seconds:.1f} times the time, and "
        f"{many.megabytes:.0f} MB after {few.megabytes:.0f} MB."
    )
    growth = large.seconds / large.iterations / (small.seconds / small.iterations)
    print(
        f"Ten times the unknowns: {growth:.1f} times the time of an iteration, for "
        f"{large.multiplications / small.multiplications:.1f} times the factorisation's work; "
        f"{large.megabytes:.0f} MB after {small.megabytes:.0f} MB, for "
        f"{large.entries / small.entries:.1f} times its entries."
    )


def estimate(rounds: int, ranks: int = 1000, guesses: int = 10**7) -> None:
    """Extrapolate two nodes to many: the solves are shared out, and the rest is not."""
    pde, many = Job(64_000, ranks=2, separate=True), Job(10**6, 0, ranks=2, separate=True)
    solved, merged = in_turns(rounds, pde, many)
    solving = solved.seconds - solved.set_up - solved.merging - solved.waited
    chunk, share = solving / solved.messages, 2 * solving / pde.guesses * guesses / ranks
    waiting = share / chunk * solved.waited / solved.messages
    merging = solved.merging + merged.merging / many.guesses * guesses
    efficiency = share / (solved.set_up + share + waiting + chunk + merging)
    print(
        f"An estimate for {guesses:,} guesses on {ranks:,} ranks: {efficiency:.0%} efficiency. "
        f"Each solves for {share:.1f} s, sends a message every {chunk:.2f} s, waits "
        f"{waiting:.3f} s for answers, idles for one chunk, sets up for {solved.set_up:.2f} s and "
        f"merges for {merging:.1f} s."
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (ranks, nodes, sizes, estimate)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", choices=parts, help="all if omitted")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--measure", help=argparse.SUPPRESS)
    flags = parser.parse_args()
    if flags.measure:
        measure(Job(*json.loads(flags.measure)))
    else:
        for name in flags.parts or parts:
            parts[name](flags.rounds)
