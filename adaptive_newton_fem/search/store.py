"""A search's folder, in the format of docs/solutions.md."""

import os
from pathlib import Path

from ..results.folder import DAMAGE, Kind, StoredRun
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


def news_of_progress(run: StoredRun, tells_of_resuming: bool) -> str | None:
    """What to tell the user of the stored rounds."""
    if not (run.folder / PROGRESS).exists():
        return None
    try:
        tried = int(run.read(PROGRESS)["tried"])
    except DAMAGE:
        return f"{run.folder / PROGRESS} is damaged, so the search begins again."
    return f"Resuming {run.folder} after {tried:,} guesses." if tells_of_resuming else None
