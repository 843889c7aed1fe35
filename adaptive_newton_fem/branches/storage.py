"""A diagram's folder: the result of each task, and last a list of the branches among them."""

import os
from collections.abc import Mapping
from pathlib import Path

from mpi4py import MPI

import numpy as np

from ..numerics.unknowns import Unknowns
from ..problems.description import Problem, System
from ..results.arrays import prefixed, stored_layout
from ..results.folder import DAMAGE, Kind, StoredRun
from .diagram import Diagram
from .exploring import TASKS, Explorer, task_file
from .graph import BranchGraph, Junction
from .problem_path import on_each_rank
from .records import Trace
from .released import read_format_1
from .seeding import SEARCHES

MANIFEST, RESULT = "branches.json", "diagram.npz"
KIND = Kind("diagram", MANIFEST, version=2)


def open_run(folder: Path, settings: Mapping, identity: Mapping) -> StoredRun:
    run = StoredRun.open(folder, KIND, settings, identity)
    run.subfolder(TASKS)
    run.subfolder(SEARCHES)
    return run


def write_result(run: StoredRun, diagram: Diagram, explorer: Explorer) -> None:
    junctions = list(enumerate(explorer.graph.junctions))
    arrays = {
        "parts": explorer.parts,
        "sightings": [(number, *seen) for number, j in junctions for seen in j.sightings],
        "meetings": [(number, branch) for number, j in junctions for branch in j.branches],
        "warnings": np.array(diagram.warnings, str),
    }
    run.write(
        RESULT, arrays | prefixed("layout_", diagram.layout.arrays() if diagram.layout else {})
    )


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
        layout, (low, high) = stored_layout(result), settings["interval"]
        graph = BranchGraph(
            Unknowns(layout.component if layout else np.arange(settings["unknowns"]))
        )
        (_read if "sightings" in result else read_format_1)(run, result, graph)
    except DAMAGE:
        raise ValueError(
            f"A file in {folder} is damaged or missing. Run the same call or command again to "
            "rebuild it."
        ) from None
    path = None
    if problem is not None:
        path = on_each_rank(problem, settings["parameter"], (low, high), MPI.COMM_SELF, lambda p: p)
        run.require_identity(path.identity(), path.settings())
    return Diagram(graph, settings, layout, result["warnings"].tolist(), path)


def _read(run: StoredRun, result: Mapping[str, np.ndarray], graph: BranchGraph) -> None:
    for task, start, stop in result["parts"]:
        graph.add_curve(Trace(**run.read(task_file(task))).part(start, stop))
    for number, branch, index in result["sightings"].tolist():
        graph.junctions += [Junction([])] * (number == len(graph.junctions))
        graph.junctions[number].sightings.append((branch, index))
    for number, branch in result["meetings"].tolist():
        graph.junctions[number].branches.append(branch)
