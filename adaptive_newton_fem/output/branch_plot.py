"""A bifurcation diagram as a figure."""

from itertools import pairwise
from typing import TYPE_CHECKING, cast

import numpy as np

from ..branches.diagram import Diagram
from .measures import PIECES, Curves, Measure, extent, stretches
from .text import figure_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from scipy.spatial import KDTree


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
_HAIR = 0.002  # the width of a line, over that of the picture
# More numbers than this would crowd the picture.
_MOST_NUMBERED = 12


def plot_branches(
    diagram: Diagram, measure: Measure | None = None, *, axes: "Axes | None" = None
) -> "Figure":
    """Draw a measure of the solutions against the parameter. Not collective.

    Stable parts are solid, unstable ones dashed, and special points marked.

    Args:
        diagram: From `follow_branches`.
        measure: "integral", "largest", a functional's name, a part's size such as "max |velocity|"
            or "rms of u", or a function of the nodal values. If omitted, whichever of those or of
            the values at single nodes tells the most branches apart.
        axes: Matplotlib axes to draw into, in place of a new figure.

    Returns:
        A Matplotlib figure; save it with `savefig`.
    """
    from matplotlib.lines import Line2D

    from .figures import ShowableFigure

    if not isinstance(diagram, Diagram):
        raise TypeError(f"plot_branches draws a Diagram, not a {type(diagram).__name__}.")
    curves = Curves(diagram)
    label, heights, _ = curves.drawn(curves.clearest() if measure is None else measure)
    is_own = axes is None
    if axes is None:
        axes = ShowableFigure(figsize=(6.0, 4.2), dpi=200, layout="constrained").subplots()
        axes.set_title(figure_text(diagram.settings["problem"]), fontsize="medium")

    shown = _draw_branches(axes, diagram, curves.parameter, heights)
    legend = [Line2D([], [], color="black", label=style, **_LINES[style]) for style in shown]
    for kind, mark in _MARKS.items():
        if points := [point for point in diagram.points if point.kind == kind]:
            places = [(p.parameter, heights[p.branches[0]][PIECES * p.index]) for p in points]
            legend += axes.plot(
                *np.transpose(places), linestyle="", color="black", zorder=4, clip_on=False, **mark
            )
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


def _draw_branches(
    axes: "Axes", diagram: Diagram, parameters: list[np.ndarray], heights: list[np.ndarray]
) -> list[str]:
    """Returns the styles used. Mirror images are drawn once, or their dashes would close up."""
    from scipy.spatial import KDTree

    scales = np.array([np.ptp(diagram.interval), extent(heights) or 1.0])
    places = [np.column_stack(pair) / scales for pair in zip(parameters, heights, strict=True)]
    drawn: dict[str, list[KDTree]] = {style: [] for style in _LINES}
    for index, branch in enumerate(diagram.branches):
        junctions = PIECES * np.flatnonzero(branch.kind == "branch")
        for style, part in stretches(branch):
            cuts = junctions[(junctions > part.start) & (junctions < part.stop - 1)]
            for first, last in pairwise([part.start, *cuts, part.stop - 1]):
                curve = _dense(places[index][first : last + 1])
                if len(curve) and not _is_hidden(curve, drawn[style]):
                    drawn[style].append(KDTree(curve))
                    axes.plot(*(curve * scales).T, color=_colour(index), **_LINES[style])
    if 1 < len(places) <= _MOST_NUMBERED:
        marks = [places[point.branches[0]][PIECES * point.index] for point in diagram.points]
        _number_branches(axes, [_dense(own) for own in places], marks, scales)
    return [style for style, trees in drawn.items() if trees]


def _number_branches(
    axes: "Axes", curves: list[np.ndarray], marks: list[np.ndarray], scales: np.ndarray
) -> None:
    """Each gets its number where it is most alone. One that another hides shares that one's."""
    from scipy.spatial import KDTree

    trees, sharing = [KDTree(curve) for curve in curves], {}  # type: ignore[var-annotated]
    for index, curve in enumerate(curves):
        if len(curve):
            above = (other for other in sharing if _is_hidden(curve, [trees[other]]))
            sharing.setdefault(next(above, index), []).append(index)
    left, right = np.concatenate(curves)[:, 0].min(), np.concatenate(curves)[:, 0].max()
    for index, numbers in sharing.items():
        curve = curves[index]
        # The frame crowds a number as other curves do.
        room = [(curve[:, 0] - left) / 2, (right - curve[:, 0]) / 2]
        room += [np.linalg.norm(curve - mark, axis=1) for mark in marks]
        room += [trees[other].query(curve)[0] for other in sharing if other != index]
        marks = [*marks, place := curve[np.fmin.reduce(room).argmax()]]
        axes.annotate(
            ", ".join(map(str, numbers)),
            place * scales,
            color=_colour(index),
            ha="center",
            va="center",
            size="small",
            bbox={"boxstyle": "round,pad=0.15", "facecolor": "white", "linewidth": 0},
        )


def _colour(branch: int) -> str:
    return COLOURS[branch % len(COLOURS)]


def _is_hidden(curve: np.ndarray, drawn: "list[KDTree]") -> bool:
    for tree in drawn:
        distances, _ = tree.query(curve, distance_upper_bound=_HAIR)
        if not len(curve := curve[np.isinf(distances)]):
            return True
    return False


def _dense(places: np.ndarray) -> np.ndarray:
    """The finite ones, with others in between so that none is more than a hair from the next."""
    places = places[np.isfinite(places).all(axis=1)]
    if len(places) < 2:
        return places
    along = np.cumsum(np.linalg.norm(np.diff(places, axis=0, prepend=places[:1]), axis=1))
    finer = np.union1d(along, np.arange(0, along[-1], _HAIR))
    return np.column_stack([np.interp(finer, along, column) for column in places.T])


def _symbol(name: str) -> str:
    """A Greek letter for its name, since Python code spells them out."""
    import unicodedata

    spelt = {"lam": "lamda", "lmbda": "lamda", "lambda": "lamda", "eps": "epsilon"}.get(name, name)
    try:
        return unicodedata.lookup(f"GREEK SMALL LETTER {spelt}") if spelt.islower() else name
    except KeyError:
        return figure_text(name)
