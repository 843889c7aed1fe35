"""A diagram's folder: the result of each task, and last a list of the branches among them."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..numerics.unknowns import Unknowns
from ..problems.description import Problem, System
from ..problems.layout import Layout
from ..results.arrays import prefixed, stored_layout
from ..results.folder import DAMAGE, Kind, StoredRun
from .diagram import Diagram, Searched
from .exploring import TASKS, Explorer, begun_file, task_file
from .graph import BranchGraph, Junction
from .problem_path import on_this_rank
from .records import Trace
from .released import read_format_1
from .seeding import SEARCHES

MANIFEST, RESULT, SO_FAR = "branches.json", "diagram.npz", "so_far.npz"
_UNFINISHED = "The run is unfinished, so branches and points may be missing. Run it again to go on."
KIND = Kind("diagram", MANIFEST, version=2)


def open_run(folder: Path, settings: Mapping, identity: Mapping) -> StoredRun:
    run = StoredRun.open(folder, KIND, settings, identity)
    run.subfolder(TASKS)
    run.subfolder(SEARCHES)
    return run


def write_result(run: StoredRun, diagram: Diagram, explorer: Explorer) -> None:
    searched = Searched(diagram.guesses_tried, diagram.searched_at)
    run.write(RESULT, _arrays(explorer, diagram.layout, diagram.warnings, searched))
    for file in (run.folder / SO_FAR, *run.folder.glob(begun_file("*"))):
        file.unlink(missing_ok=True)


def write_so_far(
    run: StoredRun, explorer: Explorer, layout: Layout | None, searched: Searched
) -> None:
    run.write(SO_FAR, _arrays(explorer, layout, [_UNFINISHED], searched))


def _arrays(
    explorer: Explorer, layout: Layout | None, warnings: list[str], searched: Searched
) -> dict[str, Any]:
    junctions = list(enumerate(explorer.graph.junctions))
    return {
        "parts": explorer.parts,
        "sightings": [(number, *seen) for number, j in junctions for seen in j.sightings],
        "meetings": [(number, branch) for number, j in junctions for branch in j.branches],
        "warnings": np.array(warnings, str),
        "guesses_tried": searched.guesses,
        "searched_at": searched.values,
        **prefixed("layout_", layout.arrays() if layout else {}),
    }


def load_branches(
    folder: str | os.PathLike, problem: Problem | System | None = None, *, unfinished: bool = False
) -> Diagram:
    """Read the diagram that `follow_branches(..., out=folder)` stored. Not collective.

    Only `diagram.at` needs the `problem`, since it solves. With `unfinished`, a run that was
    interrupted or is still going gives what it has found so far, with a warning.
    """
    folder = Path(folder).expanduser()
    run, is_finished = StoredRun(folder, KIND), (folder / RESULT).exists()
    refusal = (
        f"The diagram in {folder} is unfinished. Run the same call or command again to finish it"
    )
    if not is_finished and not unfinished:
        raise ValueError(f"{refusal}, or pass unfinished=True to see what there is.")
    if not is_finished and not (folder / SO_FAR).exists():
        raise ValueError(f"{refusal}. It has no branch yet.")
    try:
        settings, result = run.manifest["settings"], run.read(RESULT if is_finished else SO_FAR)
        layout, (low, high) = stored_layout(result), settings["interval"]
        component = layout.component if layout else np.arange(settings["unknowns"])
        scalars = component.max() + 1 + np.arange(len(settings.get("scalars", ())))
        graph = BranchGraph(Unknowns(np.append(component, scalars)), component.size)
        (_read if "sightings" in result else read_format_1)(run, result, graph)
        for file in () if is_finished else sorted(folder.glob(begun_file("*"))):
            _add_begun(run, int(file.stem.split("_")[1]), result, graph)
    except DAMAGE:
        raise ValueError(
            f"A file in {folder} is damaged or missing. Run the same call or command again to "
            "rebuild it."
        ) from None
    if not graph.curves:
        raise ValueError(f"{refusal}. It has no branch yet.")
    path = None
    if problem is not None:
        built = on_this_rank(problem, settings["parameter"], (low, high))
        run.require_identity(built.identity(), built.settings())
        path = lambda: built  # noqa: E731
    searched = Searched(
        int(result.get("guesses_tried", 0)), (*map(float, result.get("searched_at", ())),)
    )
    return Diagram(graph, settings, layout, result["warnings"].tolist(), path, searched)


def _add_begun(
    run: StoredRun, task: int, result: Mapping[str, np.ndarray], graph: BranchGraph
) -> None:
    """A branch that was being followed, unless it or a later one has been taken since."""
    if all(task > other for other, *_ in result["parts"]):
        graph.add(Trace(**run.read(begun_file(task))))


def _read(run: StoredRun, result: Mapping[str, np.ndarray], graph: BranchGraph) -> None:
    for task, start, stop in result["parts"]:
        graph.add_curve(Trace(**run.read(task_file(task))).part(start, stop))
    for number, branch, index in result["sightings"].tolist():
        graph.junctions += [Junction([])] * (number == len(graph.junctions))
        graph.junctions[number].sightings.append((branch, index))
    for number, branch in result["meetings"].tolist():
        graph.junctions[number].branches.append(branch)
