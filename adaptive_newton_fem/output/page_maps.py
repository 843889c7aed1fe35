"""The records of some sweeps, packed for web/maps.js."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..basins.result import SweepResult
from .comparison import Comparison, is_random, rule_title
from .maps import axis_titles, first_guesses, is_grid, scatter
from .page import packed
from .palette import Palette

# What a browser holds and redraws at once: cells of one plane, records of one view, and dots.
_MOST_CELLS, _MOST_RECORDS, _MOST_DOTS = 5_000_000, 40_000_000, 5000


def maps_data(
    comparison: Comparison, views: Sequence[tuple[str, list[str]]], cards: Mapping[int, int]
) -> dict[str, object]:
    """`views` has titles and their sweeps' names; `cards` the card of each pictured solution."""
    palette = Palette(comparison)
    finest_first = sorted(views, key=lambda view: -_plane(comparison.sweeps[view[1][0]])[1])
    return {
        "colours": palette.colours,
        "titles": palette.titles,
        "other": palette.other,
        "solutions": [comparison.name(index) for index in range(comparison.count)],
        "integrals": packed(comparison.integrals),
        "cards": cards,
        "views": [{"title": title} | _view(comparison, names) for title, names in finest_first],
    }


def _view(comparison: Comparison, view: Sequence[str]) -> dict[str, object]:
    first = comparison.sweeps[view[0]]
    parameters, (plane, cells) = first.parameters, _plane(first)
    data: dict[str, object] = {"names": parameters.names, "scale": "linear"}
    fits = cells <= _MOST_CELLS and len(first) * len(view) <= _MOST_RECORDS
    chosen: slice | np.ndarray = slice(None)
    if as_grid := is_grid(parameters) and fits:
        axes = [packed(axis) for axis in parameters.axes or ()]
        data |= {"axes": axes, "titles": axis_titles(parameters), "plane": plane}
    else:
        chosen = _sample(comparison, view)
        data |= {"guesses": packed(chosen), "rows": packed(parameters[chosen])}
        data["scale"] = "log" if is_random(first) else "linear"
        if len(chosen) < len(first):
            data["note"] = f"{len(chosen):,} of the {len(first):,} guesses are shown."

    sweeps = []
    for name in view:
        result = comparison.sweeps[name]
        records = {
            "solution": comparison.labels(name),
            "status": result.status,
            "iterations": result.iterations,
        }
        if (measured := comparison.fidelity(name)) is not None:
            records["leftBasin"] = measured.left_basin
        sweep: dict[str, object] = {"title": rule_title(result)}
        if not as_grid:
            x_title, records["x"], y_title, records["y"] = scatter(result)
            sweep["axisTitles"] = [x_title, y_title]
        sweeps.append(sweep | {"records": {k: packed(v[chosen]) for k, v in records.items()}})
    return data | {"sweeps": sweeps}


def _plane(result: SweepResult) -> tuple[list[int], int]:
    """The two longest axes, and how many guesses lie in their plane."""
    shape = result.parameters.shape
    longest = sorted(np.argsort(np.negative(shape), kind="stable")[:2].tolist())
    return longest, int(np.take(shape, longest).prod())


def _sample(comparison: Comparison, view: Sequence[str]) -> np.ndarray:
    """Some of the guesses, with those that first reached the commonest solutions."""
    results = [comparison.sweeps[name] for name in view]
    count = len(results[0])
    drawn = np.random.default_rng(0).choice(count, min(count, _MOST_DOTS), replace=False)
    firsts = [first_guesses(result)[: _MOST_DOTS // 10] for result in results]
    return np.unique(np.concatenate([drawn, *firsts]))
