"""Diagrams in format 1, whose points have no errors and whose tasks are numbered otherwise."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from ..newton.verdict import TOLERANCE
from ..results.folder import DAMAGE, StoredRun
from ..search.store import KIND as SEARCH
from ..search.store import PROGRESS
from .graph import BranchGraph, Sighting
from .records import KINDS, Trace


def read_format_1(run: StoredRun, result: Mapping[str, np.ndarray], graph: BranchGraph) -> None:
    """Fill the graph with the branches and the special points that the folder was stored with."""
    span, extents = np.ptp(run.manifest["settings"]["interval"]), []
    for task, start, stop in result["parts"]:
        trace = _upgraded(run.read(f"tasks/{task:06d}.npz"), graph).part(start, stop)
        extents.append(np.ptp(trace.fields, axis=0).max())
        graph.add_curve(trace)

    def coincide(one: Sighting, other: Sighting) -> bool:
        (a, i), (b, j) = ((graph.curves[number], index) for number, index in (one, other))
        return bool(
            abs(a.numbers.parameter[i] - b.numbers.parameter[j]) <= 1e-5 * span
            and (KINDS[a.numbers.kind[i]] == "hopf") == (KINDS[b.numbers.kind[j]] == "hopf")
            and not (a is b and graph.rank(one) == graph.rank(other))
            and abs(a.values(i) - b.values(j)).max()
            <= 1e-3 * max(extents[one[0]], extents[other[0]])
        )

    for number, curve in enumerate(graph.curves):
        for sighting in ((number, int(index)) for index in np.flatnonzero(curve.numbers.kind)):
            same = (j for j in graph.junctions if coincide(j.sightings[0], sighting))
            graph.note(sighting, next(same, None))


def _upgraded(arrays: dict[str, np.ndarray], graph: BranchGraph) -> Trace:
    """A special point was interpolated between its neighbours, so they bound its error."""
    unknowns = graph.unknowns.with_parameter
    places = np.column_stack([arrays["fields"], arrays["parameter"]])
    steps = np.array([unknowns.sizes(step) for step in np.diff(places, axis=0)])
    beside = np.maximum(np.vstack([steps, steps[-1:]]), np.vstack([steps[:1], steps]))
    sizes = np.array([unknowns.sizes(place) for place in places])
    errors = np.where(arrays["kind"][:, None] > 0, beside, 0)
    errors[:, :-1] += TOLERANCE * sizes[:, :-1]
    # Its steps were measured in one norm for the whole field.
    scales = np.tile(
        [*[steps[:, :-1].max()] * (unknowns.count - 1), steps[:, -1].max()], (len(places), 1)
    )
    del arrays["size"]
    return Trace(**arrays, errors=errors, scales=scales, doubt=np.zeros(len(places), int))


def inherited_solutions(run: StoredRun) -> list[tuple[np.ndarray, float]]:
    """A point of each branch that such a folder holds, and all that its searches have found."""
    found = []
    for file in sorted(run.folder.glob("tasks/*.npz")):
        with suppress(*DAMAGE):
            arrays = run.read(f"tasks/{file.name}")
            rows = np.flatnonzero(arrays["kind"] == 0)
            row = rows[len(rows) // 2]
            found.append((arrays["fields"][row], float(arrays["parameter"][row])))
    for index, s in enumerate(run.manifest["settings"]["samples"]):
        with suppress(*DAMAGE):
            state = StoredRun(run.folder / f"search_{index}", SEARCH).read(PROGRESS)
            found += [(values, s) for values in state["fields"]]
    return found
