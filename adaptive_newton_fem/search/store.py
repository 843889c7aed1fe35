"""A search's folder, in the format of docs/solutions.md."""

import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..basins.folder import DAMAGE, Kind, StoredRun
from .result import SearchResult

MANIFEST, PROGRESS, RESULT = "search.json", "progress.npz", "result.npz"
KIND = Kind("search", MANIFEST, version=1)


def load_solutions(folder: str | os.PathLike) -> SearchResult:
    """Read the finished search that `find_solutions(..., out=folder)` stored. Not collective."""
    run = StoredRun(Path(folder).expanduser(), KIND)
    if not (run.folder / RESULT).exists():
        raise ValueError(
            f"The search in {run.folder} is unfinished. Run the same call or command again to "
            "finish it."
        )
    try:
        return SearchResult(run.read(RESULT))
    except DAMAGE:
        raise ValueError(
            f"{run.folder / RESULT} is damaged. Run the same call or command again to rebuild it."
        ) from None


def read_progress(run: StoredRun) -> tuple[Mapping[str, np.ndarray] | None, str | None]:
    """The state after the last stored round, if any, and what to tell the user of it."""
    if not (run.folder / PROGRESS).exists():
        return None, None
    try:
        state = run.read(PROGRESS)
        return state, f"Resuming {run.folder} after {int(state['tried']):,} guesses."
    except DAMAGE:
        return None, f"{run.folder / PROGRESS} is damaged, so the search begins again."
