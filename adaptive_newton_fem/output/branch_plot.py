"""A bifurcation diagram as a figure."""

from collections.abc import Callable, Iterator
from itertools import groupby, pairwise
from typing import TYPE_CHECKING, cast

import numpy as np

from ..branches.branch import Branch, in_view
from ..branches.diagram import Diagram
from .text import figure_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from scipy.spatial import KDTree

type Measure = str | Callable[[np.ndarray], float]

# Okabe and Ito's colours, which stay apart for colour-blind readers, without the faint yellow.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
_LINES: dict[str, dict] = {
    "stable": {"linestyle": "-", "linewidth": 2.0, "zorder": 3},
    "unstable": {"linestyle": (0, (3.5, 1.8)), "linewidth": 1.1},
    "stability not defined": {"linestyle": (0, (6, 1.5, 1, 1.5)), "linewidth": 1.3},
}
_MARKS: dict[str, dict] = {
    "fold": {"label": "fold", "marker": "o", "markerfacecolor": "black", "markersize": 4.5},
    "branch": {"label": "branch point", "marker": "s", "markerfacecolor": "white", "markersize": 5},
    "hopf": {"label": "Hopf point", "marker": "^", "markerfacecolor": "#F0E442", "markersize": 7},
}
# Branches coincide in a picture where they are closer than this share of its height.
_VISIBLE = 0.01
_HAIR = 0.002  # the width of a line, over that of the picture
_SAMPLES = 25  # values of the parameter at which that is judged


def plot_branches(
    diagram: Diagram, measure: Measure | None = None, *, axes: "Axes | None" = None
) -> "Figure":
    """Draw a measure of the solutions against the parameter. Not collective.

    Stable parts are solid, unstable ones dashed, and special points marked.

    Args:
        diagram: From `follow_branches`.
        measure: "integral", "largest", a functional's name, or a function of the nodal values.
            If omitted, whichever of the named ones tells the most branches apart.
        axes: Matplotlib axes to draw into, in place of a new figure.

    Returns:
        A Matplotlib figure; save it with `savefig`.
    """
    from matplotlib.lines import Line2D

    from .figures import ShowableFigure

    if not isinstance(diagram, Diagram):
        raise TypeError(f"plot_branches draws a Diagram, not a {type(diagram).__name__}.")
    measure = clearest_measure(diagram) if measure is None else measure
    heights = _heights_in_view(diagram, measure)
    is_own = axes is None
    if axes is None:
        axes = ShowableFigure(figsize=(6.0, 4.2), dpi=200, layout="constrained").subplots()
        axes.set_title(figure_text(diagram.settings["problem"]), fontsize="medium")

    shown = _draw_branches(axes, diagram, heights)
    legend = [Line2D([], [], color="black", label=style, **_LINES[style]) for style in shown]
    for kind, mark in _MARKS.items():
        if points := [point for point in diagram.points if point.kind == kind]:
            places = [(p.parameter, heights[p.branches[0]][p.index]) for p in points]
            legend += axes.plot(
                *np.transpose(places), linestyle="", color="black", zorder=4, clip_on=False, **mark
            )
    label = _label(diagram, measure)
    axes.set(xlim=diagram.interval, xlabel=_symbol(diagram.parameter), ylabel=figure_text(label))
    axes.tick_params(direction="in", top=True, right=True)
    figure = cast("Figure", axes.figure.figure)  # the whole one, also of axes in a subfigure
    if is_own:
        figure.legend(
            handles=legend, loc="outside lower center", ncols=5, frameon=False, fontsize="small"
        )
    else:
        axes.legend(handles=legend, frameon=False, fontsize="small")
    return figure


def _draw_branches(axes: "Axes", diagram: Diagram, heights: list[np.ndarray]) -> list[str]:
    """Returns the styles used. Mirror images are drawn once, or their dashes would close up."""
    from scipy.spatial import KDTree

    scales = np.array([np.ptp(diagram.interval), _extent(heights) or 1.0])
    drawn: dict[str, list[KDTree]] = {style: [] for style in _LINES}
    for index, (branch, height) in enumerate(zip(diagram.branches, heights, strict=True)):
        colour, places = COLOURS[index % len(COLOURS)], np.column_stack([branch.parameter, height])
        for style, part in stretches(branch):
            cuts = [i for i in range(part.start + 1, part.stop - 1) if branch.kind[i] == "branch"]
            for first, last in pairwise([part.start, *cuts, part.stop - 1]):
                curve = _smoothed(places[first : last + 1] / scales)
                if len(curve) and not _is_hidden(curve, drawn[style]):
                    drawn[style].append(KDTree(curve))
                    axes.plot(*(curve * scales).T, color=colour, **_LINES[style])
    return [style for style, trees in drawn.items() if trees]


def _is_hidden(curve: np.ndarray, drawn: "list[KDTree]") -> bool:
    for tree in drawn:
        distances, _ = tree.query(curve, distance_upper_bound=_HAIR)
        if not len(curve := curve[np.isinf(distances)]):
            return True
    return False


def stretches(branch: Branch) -> Iterator[tuple[str, slice]]:
    """The parts of a branch that are "stable" or "unstable". Neighbours share a point."""
    start = 0
    for sign, steps in groupby(np.sign(np.maximum(branch.unstable[:-1], branch.unstable[1:]))):
        end = start + len(list(steps))
        yield list(_LINES)[sign], slice(start, end + 1)
        start = end


def clearest_measure(diagram: Diagram) -> str:
    """The named measure under which the fewest branches hide each other; the user's own first."""

    def visible_curves(measure: str) -> int:
        heights = _heights_in_view(diagram, measure)
        largest = np.nanmax(np.concatenate(_heights_in_view(diagram, "largest")))
        extent, count = _extent(heights), 0
        if measure == "integral" and extent < np.finfo(float).eps ** 0.5 * largest:
            return 0
        for s in np.linspace(*diagram.interval, _SAMPLES + 2)[1:-1]:
            passing = []
            for branch, height in zip(diagram.branches, heights, strict=True):
                gap = branch.parameter - s
                i = np.flatnonzero((gap[:-1] < 0) != (gap[1:] < 0))
                passing += list(height[i] + np.diff(height)[i] * gap[i] / (gap[i] - gap[i + 1]))
            count += int((np.diff(np.sort(passing)) > _VISIBLE * extent).sum())
        return count

    return max([*diagram.settings["functionals"], "integral", "largest"], key=visible_curves)


def _smoothed(places: np.ndarray) -> np.ndarray:
    """Close places on a curve through these, which overshoots none in either coordinate."""
    from scipy.interpolate import PchipInterpolator

    places = places[np.isfinite(places).all(axis=1)]
    lengths = np.linalg.norm(np.diff(places, axis=0, prepend=places[:1]), axis=1)
    along, distinct = np.unique(np.cumsum(lengths), return_index=True)
    if len(along) < 2:
        return places
    finer = np.union1d(along, np.arange(0, along[-1], _HAIR))
    return PchipInterpolator(along, places[distinct])(finer)


def _extent(heights: list[np.ndarray]) -> float:
    joined = np.concatenate(heights)
    return float(np.ptp(joined[np.isfinite(joined)])) if np.isfinite(joined).any() else 0.0


def _heights_in_view(diagram: Diagram, measure: Measure) -> list[np.ndarray]:
    heights = [np.full(len(branch), np.nan) for branch in diagram.branches]
    for branch, own in zip(diagram.branches, heights, strict=True):
        shown = in_view(branch, np.ptp(diagram.interval))
        own[shown] = _heights(branch, measure)[shown]
    return heights


def _heights(branch: Branch, measure: Measure) -> np.ndarray:
    if callable(measure):
        return np.array([float(measure(branch.values(index))) for index in range(len(branch))])
    named = {"integral": branch.integral, "largest": branch.largest, **branch.functionals}
    if measure not in named:
        raise ValueError(
            f"Unknown measure {measure!r}. Use one of {', '.join(named)}, or a function of the "
            "nodal values."
        )
    return named[measure]


def _label(diagram: Diagram, measure: Measure) -> str:
    if callable(measure):
        return getattr(measure, "__name__", "").replace("<lambda>", "").replace("_", " ")
    if measure in diagram.settings["functionals"]:
        return measure
    if diagram.layout is None:
        return {"integral": "sum of the unknowns", "largest": "max |x|"}[measure]
    first = " (first component)" * bool(diagram.layout.component.any())
    return {"integral": f"∫ u dx{first}", "largest": "max |u|"}[measure]


def _symbol(name: str) -> str:
    """A Greek letter for its name, since Python code spells them out."""
    import unicodedata

    spelt = {"lam": "lamda", "lmbda": "lamda", "lambda": "lamda", "eps": "epsilon"}.get(name, name)
    try:
        return unicodedata.lookup(f"GREEK SMALL LETTER {spelt}") if spelt.islower() else name
    except KeyError:
        return figure_text(name)
