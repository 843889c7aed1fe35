"""Solving from many guesses, to learn which solution each leads to."""

import gc
import json
import math
import os
import traceback
from collections.abc import Iterable
from contextlib import AbstractContextManager, ExitStack
from functools import partial
from pathlib import Path

from mpi4py import MPI

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from .._checks import require_memory, whole_number
from .._environment import refuse_foreign_launcher
from .._parallel import aborting_if_alone, failing_together, on_root, say
from .._progress import announced, progress_bar
from .._teams import Teams
from ..guesses.family import Guesses, as_guesses
from ..newton.rule import StepRule
from ..problems.description import Problem, System
from ..problems.limits import sharing_memory
from ..results.arrays import prefixed
from ..results.folder import held_folder, stored_choice
from ..results.tabulation import Details, tabulate
from .chunk import RECORD_COLUMNS, Chunk, FieldCache, merge
from .result import SweepResult
from .store import RESULT, SWEEP, Store
from .tickets import Tickets
from .worker import Request, Worker

_FIELD_BYTES = 2**27
_MOST_FIELDS = 5000
_GOLDEN = (5**0.5 - 1) / 2
# Each rank ends with all records; rank 0 also merges and sends them.
_MEMORY_PER_GUESS, _MORE_ON_ROOT = 60, 140


def sweep(
    problem: Problem | System,
    guesses: Guesses | Iterable,
    *,
    step: StepRule | None = None,
    max_iterations: int | None = None,
    rescue: bool = False,
    engine: str = "auto",
    precision: str = "auto",
    out: str | os.PathLike | None = None,
    ranks_per_solve: int = 1,
    keep_solutions: int | None = None,
    progress: bool = True,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> SweepResult:
    """Solve a problem from every guess, and catalogue the solutions that are reached.

    Collective: every rank passes the same arguments and gets the whole result, which does not
    depend on the number of ranks. A guess that fails is recorded as such.

    Example:
        >>> from adaptive_newton_fem import Prediction, guesses, problems
        >>> hats = guesses.Hats.at([(0.5, -4.0), (0.5, 1.0), (0.5, 4.0)])
        >>> result = sweep(problems.cubic_interval(), hats, step=Prediction(tau=0.1))
        >>> [result.solutions[index].name for index in result.solution]
        ['u₋', 'u₀', 'u₊']

    Args:
        problem: What to solve.
        guesses: From where: a family, a catalogue or a list of `Function`s.
        step: The step rule; `CorrectedPrediction()` if omitted.
        max_iterations: The cap for each guess: 200 if omitted, or 5000 for `NewtonFlow`.
        rescue: Whether to try the solver's rescue from each guess on which the rule fails.
        engine: "batched", "petsc", or "auto" for the first wherever it applies and pays.
        precision: With "auto" the batched engine factorises in single precision wherever that pays
            and is good enough. Iterates and residuals are doubles anyway. "double" never does.
        out: A folder in which chunks are stored as they finish. The same call resumes there.
        ranks_per_solve: Split the ranks into teams of this size, each with a distributed mesh.
        keep_solutions: For how many solutions, the most often reached, to keep the field. If
            omitted, 5000, or fewer where they would pass 128 MB.
        progress: Whether rank 0 shows a progress bar in a long sweep.
        comm: The ranks that share the work.
    """
    refuse_foreign_launcher()
    guesses = as_guesses(guesses, at_most=math.inf)  # the records set the limit
    with ExitStack() as stack:
        node = comm.Split_type(MPI.COMM_TYPE_SHARED)
        stack.callback(node.Free)
        with failing_together(comm):
            request = Request(problem, guesses, step, max_iterations, engine, rescue, precision)
            team_size = whole_number("ranks_per_solve", ranks_per_solve)
            if keep_solutions is not None:
                whole_number("keep_solutions", keep_solutions)
            require_records_fit(len(guesses), node.size)
        teams = Teams(comm, team_size)
        stack.callback(teams.free)
        stack.enter_context(sharing_memory(comm, busy=len(guesses) * team_size))
        if team_size > 1:
            stack.push(_free_together)
        folder = stack.enter_context(held_folder(out, comm))
        stack.enter_context(threadpool_limits(1))
        stack.enter_context(aborting_if_alone(comm))
        if folder is not None and engine == "auto":
            # What "auto" chooses may change between releases and machines.
            request.engine = on_root(comm, partial(stored_choice, folder, SWEEP, "engine"))
        began_in = folder and on_root(comm, partial(stored_choice, folder, SWEEP, "precision"))
        if began_in == "double":
            request.precision = "double"
        return _Run(request, teams, keep_solutions, progress, folder is not None).whole(folder)


def _free_together(_: object, error: BaseException | None, __: object) -> None:
    """Distributed objects must be destroyed on all ranks at once, not whenever an error is."""
    while error is not None:
        traceback.clear_frames(error.__traceback__)
        error = error.__context__
    gc.collect()


def require_records_fit(count: int, ranks_on_node: int) -> None:
    needed = count * (_MEMORY_PER_GUESS * ranks_on_node + _MORE_ON_ROOT)
    at_root = count * (_MEMORY_PER_GUESS + _MORE_ON_ROOT)
    require_memory(f"The records of {count:,} guesses", needed, "Use fewer guesses.", at_root)


class _Run:
    """The stages of one sweep. All are collective."""

    def __init__(
        self, request: Request, teams: Teams, keep: int | None, progress: bool, stored: bool
    ) -> None:
        self._request, self._teams, self._comm = request, teams, teams.world
        self._say = partial(say, self._comm)
        self._shows_progress = progress and self._comm.rank == 0
        with announced("Building the mesh and compiling the forms", shown=self._shows_progress):
            self._worker, self._count = Worker(request, teams, stored), len(request.guesses)
        if self._worker.notice:
            self._say(self._worker.notice)
        capacity = int(np.clip(_FIELD_BYTES // (8 * self._worker.size), 8, _MOST_FIELDS))
        self._keep, self._fields = keep or capacity, FieldCache(capacity)
        # The size never depends on the ranks, so that a sweep resumes on any number of them.
        self._chunk_size = int(np.clip(self._count // 64, *self._worker.engine.chunk_limits))
        self._store: Store | None = None
        self._stored: dict[int, Chunk] = {}  # on rank 0 only
        self._solved: dict[int, Chunk] = {}

    def whole(self, folder: Path | None) -> SweepResult:
        if folder is not None and (finished := self.open_store(folder)) is not None:
            return finished
        self.solve_missing_chunks()
        return self.result()

    def open_store(self, folder: Path) -> SweepResult | None:
        """Take up what the folder holds, and return the result if that is all of it."""

        def opened() -> tuple[Store, SweepResult | None]:
            settings, identity = self._worker.settings(), self._worker.identity()
            store = Store.open(folder, settings, identity, self._chunk_size)
            self._stored, damaged = store.read_chunks(self._say)
            result = store.read_result()
            if result and not damaged and result.settings["keep_solutions"] >= self._keep:
                self._say(f"{folder} holds this sweep already, finished; reading it.")
                result.settings.update(self._worker.problem_settings)
                return store, result
            if result is None and (store.folder / RESULT).exists():
                self._say(f"{store.folder / RESULT} is damaged, and will be built again.")
            if self._stored:
                self._say(f"Resuming {folder}: {len(self._stored)} of {store.chunk_count} chunks.")
            return store, None

        self._store, result = on_root(self._comm, opened)
        self._chunk_size = self._store.chunk_size
        return result

    def solve_missing_chunks(self) -> None:
        size, indices = self._chunk_size, range(math.ceil(self._count / self._chunk_size))
        # In this order the first chunks are a fair sample, by which to estimate the time.
        order = sorted(indices, key=lambda index: index * _GOLDEN % 1)
        missing = self._comm.bcast([index for index in order if index not in self._stored])
        stored = sum(len(chunk.status) for chunk in self._stored.values())
        tickets = Tickets(self._teams, missing)
        chunks = ((index, slice(index * size, (index + 1) * size)) for index in tickets)
        try:
            with self._bar(self._count, "guesses", initial=stored) as bar, self._teams.working():
                try:
                    for index, outcomes in self._worker.solve(chunks):
                        self._record(index, *self._worker.summarised(outcomes, index * size))
                        if self._teams.leads:
                            bar.update(stored + tickets.count_done(len(outcomes.status)) - bar.n)
                except BaseException:
                    tickets.withdraw()
                    raise
                bar.update(self._count - bar.n)
        finally:
            tickets.free()

    def result(self) -> SweepResult:
        pieces = self._comm.gather(self._solved)
        by_index = self._stored | {k: v for piece in pieces or [] for k, v in piece.items()}
        chunks = [by_index[index] for index in sorted(by_index)]
        with failing_together(self._comm):
            found = merge(chunks) if chunks else None
        wanted = self._comm.bcast(found.first_guess[: self._keep] if found else None)
        details = self._details(wanted.tolist())

        def assembled() -> dict[str, np.ndarray]:
            assert found is not None
            settings = self._worker.settings()
            settings["keep_solutions"] = self._keep
            records = {n: np.concatenate([getattr(c, n) for c in chunks]) for n in RECORD_COLUMNS}
            known = self._request.problem.known
            by_place = {
                place: details[guess] for place, guess in enumerate(wanted) if guess in details
            }
            integral = records["integral"][found.first_guess]
            solution, table = tabulate(found, by_place, integral, known, settings["functionals"])
            arrays = {
                "settings": np.array(json.dumps(settings, ensure_ascii=False)),
                "solution": solution,
                **records,
                **prefixed("solutions_", table),
                **self._worker.descriptive_arrays(),
            }
            if self._store is not None:
                self._store.write_result(arrays)
            return arrays

        return SweepResult(on_root(self._comm, assembled))

    def _record(self, index: int, chunk: Chunk, fields: np.ndarray) -> None:
        with failing_together(self._teams.comm):
            if self._teams.leads:
                self._solved[index] = chunk
                if self._store is not None:
                    self._store.write_chunk(index, chunk)
        self._fields.offer(chunk, fields)

    def _details(self, wanted: list[int]) -> dict[int, Details]:
        """Details of the solutions first reached from these guesses, for rank 0."""
        with failing_together(self._comm):
            needed = 24 * len(wanted) * self._worker.size
            require_memory(f"{len(wanted):,} fields", needed, "Lower keep_solutions.")
        fields = self._fields.take(wanted)
        held = set().union(*self._comm.allgather(set(fields)))
        # A solve is repeatable, so a field that nobody holds is simply computed again.
        mine = [guess for guess in wanted if guess not in held][
            self._teams.index :: self._teams.count
        ]
        size = self._chunk_size
        batches = {start: mine[start : start + size] for start in range(0, len(mine), size)}
        with self._teams.working():
            for start, outcomes in self._worker.solve(batches.items()):
                chunk, distinct = self._worker.summarised(outcomes, 0)
                labels = zip(batches[start], chunk.label, strict=True)
                fields |= {guess: distinct[label] for guess, label in labels if label >= 0}
            details = {}
            with self._bar(len(fields), "solutions") as bar:
                entries = self._worker.details(list(fields.values()))
                for guess, entry in zip(fields, entries, strict=True):
                    details[guess] = entry
                    bar.update()
        pieces = self._comm.gather(details if self._teams.leads else {})
        return {guess: entry for piece in pieces or [] for guess, entry in piece.items()}

    def _bar(self, total: int, unit: str, initial: int = 0) -> AbstractContextManager[tqdm]:
        description = repr(self._request.rule)
        return progress_bar(description, total, unit, initial=initial, shown=self._shows_progress)
