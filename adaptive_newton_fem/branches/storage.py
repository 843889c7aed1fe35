"""A diagram's folder: the result of each task, and last a list of the branches among them."""

import os
from collections.abc import Mapping
from pathlib import Path

from mpi4py import MPI

import numpy as np

from ..basins.folder import DAMAGE, Kind, StoredRun
from ..basins.result import prefixed, stored_layout
from ..problems.description import Problem, System
from .atlas import Atlas
from .diagram import Diagram
from .equation import equation_on_each_rank
from .exploring import TASKS, task_file
from .records import Trace

MANIFEST, RESULT = "branches.json", "diagram.npz"
KIND = Kind("diagram", MANIFEST, version=1)


def open_run(folder: Path, settings: Mapping, identity: Mapping) -> StoredRun:
    run = StoredRun.open(folder, KIND, settings, identity)
    run.subfolder(TASKS)
    return run


def write_result(run: StoredRun, diagram: Diagram, parts: list[tuple[int, int, int]]) -> None:
    layout = prefixed("layout_", diagram.layout.arrays() if diagram.layout else {})
    run.write(RESULT, {"parts": parts, "warnings": np.array(diagram.warnings, str), **layout})


def load_branches(folder: str | os.PathLike, problem: Problem | System | None = None) -> Diagram:
    """Read the finished diagram that `follow_branches(..., out=folder)` stored. Not collective.

    Only `diagram.at` needs the `problem`, since it solves.
    """
    folder = Path(folder).expanduser()
    run = StoredRun(folder, KIND)
    if not (folder / RESULT).exists():
        raise ValueError(
            f"The diagram in {folder} is unfinished. Run the same call or command again to "
            "finish it."
        )
    try:
        settings, result = run.manifest["settings"], run.read(RESULT)
        low, high = settings["interval"]
        atlas = Atlas(high - low)
        for task, start, stop in result["parts"]:
            atlas.add(Trace(**run.read(task_file(task))).part(start, stop))
    except DAMAGE:
        raise ValueError(
            f"A file in {folder} is damaged or missing. Run the same call or command again to "
            "rebuild it."
        ) from None
    equation = None
    if problem is not None:
        equation = equation_on_each_rank(problem, settings["parameter"], (low, high), MPI.COMM_SELF)
        run.require_identity(equation.identity(), equation.settings())
    return Diagram(atlas, settings, stored_layout(result), result["warnings"].tolist(), equation)
