"""Showing a diagram as it grows: on the progress line, and in its folder."""

import time
from functools import partial

from mpi4py import MPI

from tqdm import tqdm

from .._parallel import on_root
from .._tables import number
from ..paths.points import Point
from ..problems.layout import Layout
from ..results.folder import StoredRun
from .diagram import Searched
from .exploring import PATIENCE, Explorer
from .seeding import Seeding
from .storage import write_so_far

_NAMES = {"fold": "fold", "branch": "branch point", "hopf": "Hopf point"}


class Reporter:
    """All but `on_point` is collective. The clock decides only what is shown."""

    def __init__(
        self,
        bar: tqdm,
        parameter: str,
        explorer: Explorer,
        seeding: Seeding,
        run: StoredRun | None,
        layout: Layout | None,
        comm: MPI.Comm,
    ) -> None:
        self._bar, self._parameter, self._explorer, self._seeding = (
            bar,
            parameter,
            explorer,
            seeding,
        )
        self._run, self._layout, self._comm = run, layout, comm
        self._stored, self._due, self._special, self._latest = -1, 0.0, 0, ""

    def searched(self) -> Searched:
        return Searched(self._seeding.guesses, tuple(sorted(self._seeding.searched)))

    def on_point(self, point: Point) -> None:
        if point.kind:
            self._special += 1
            self._latest = f" (last: {_NAMES[point.kind]} at {number(point.s)})"
        self._show(f"now at {self._parameter} = {number(point.s, 4)}")

    def on_branch(self) -> None:
        self._bar.update()
        self._special = len(self._explorer.graph.junctions)
        if self._run is not None and self._comm.bcast(time.monotonic() > self._due):
            self._store()

    def on_search(self) -> None:
        self._show("searching")
        if self._stored != len(self._explorer.parts):
            self._store()

    def _show(self, activity: str) -> None:
        found = f"special points: {self._special}{self._latest}"
        tried = f"guesses tried: {self._seeding.guesses:,}"
        self._bar.set_postfix_str(f"{found}, {tried}, {activity}", refresh=False)

    def _store(self) -> None:
        if self._run is not None:
            write = partial(write_so_far, self._run, self._explorer, self._layout, self.searched())
            on_root(self._comm, write)
            self._stored, self._due = len(self._explorer.parts), time.monotonic() + PATIENCE
