"""Basin maps, with Matplotlib."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..basins.result import SweepResult
from ..guesses.base import Parameters
from .comparison import Comparison, Entry, is_random, rule_title
from .palette import LEGEND_SHARE, Palette
from .text import figure_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PANEL_INCHES, _LEGEND_INCHES = 3.9, 2.4
_AXIS_TITLES = {"k": "position k", "j": "position j", "peak": "position of the peak"}


class _Cut(NamedTuple):
    """A plane through a grid: an index with slices for the two axes that are shown."""

    place: tuple[int | slice, ...]
    title: str


class Scatter(NamedTuple):
    """Where each guess is drawn, when they are no grid in two or more parameters."""

    x_title: str
    x: np.ndarray
    y_title: str
    y: np.ndarray


def plot_basins(sweeps: SweepResult | Mapping[str, SweepResult]) -> "Figure":
    """Draw the basins of one sweep, or of several from the same guesses side by side.

    A grid in more than two parameters is cut into planes, and random guesses show the solutions
    found against the guesses tried. If one of the sweeps followed `NewtonFlow()`, further panels
    mark the guesses that left their basin. Not collective.

    Returns:
        A Matplotlib figure, to `savefig` or to `show`.
    """
    comparison = Comparison(sweeps)
    view, *others = comparison.views
    if others:
        raise ValueError("Sweeps side by side need the same guesses. Plot these one by one.")
    return basin_figure(comparison, view)


def basin_figure(comparison: Comparison, view: Sequence[str]) -> "Figure":
    from matplotlib.colors import to_rgb
    from matplotlib.patches import Patch

    first, palette = comparison.sweeps[view[0]], Palette(comparison)
    colours = np.array([to_rgb(colour) for colour in palette.colours])
    codes = {name: palette.codes(name) for name in view}
    measured = {name: found for name in view if (found := comparison.fidelity(name))}
    cuts = _cuts(first.parameters)

    # The cuts run across when there are more of them than sweeps.
    figure, panels = _figure(len(cuts) * (2 if measured else 1), len(view), len(cuts) > len(view))
    for column, name in enumerate(view):
        result, rgb = comparison.sweeps[name], colours[codes[name]]
        for row, cut in enumerate(cuts):
            _draw(panels[row, column], result, rgb, cut, rule_title(result))
            _mark_roots(panels[row, column], result, palette.entries)
            if name in measured:
                marked = np.where(measured[name].left_basin[:, None], rgb, 0.85 + 0.15 * rgb)
                title = f"left their basin: fidelity {100 * measured[name].share:.1f} %"
                _draw(panels[len(cuts) + row, column], result, marked, cut, title)
            elif measured:
                panels[len(cuts) + row, column].set_axis_off()

    drawn = [
        (codes[name].reshape(first.parameters.shape)[cut.place] if cut else codes[name]).ravel()
        for name in view
        for cut in cuts
    ]
    counts = np.bincount(np.concatenate(drawn))
    least = LEGEND_SHARE * counts.sum() if is_grid(first.parameters) else 0
    handles = [
        Patch(fc=colours[code], ec="0.3", lw=0.5, label=figure_text(palette.titles[code]))
        for code in np.flatnonzero(counts > least)
    ]
    columns = min(len(handles), int(figure.get_figwidth() / _LEGEND_INCHES))
    figure.set_figheight(figure.get_figheight() + 0.22 * ((len(handles) - 1) // columns))
    figure.legend(handles=handles, loc="outside lower center", ncols=columns, frameon=False)
    figure.suptitle(figure_text(comparison.title))
    return figure


def discovery_figure(title: str, found_at: np.ndarray, tried: int) -> "Figure":
    """Solutions found against guesses tried, given the guess that found each."""
    figure, panels = _figure(1, 1, False)
    _draw_discovery(panels[0, 0], found_at, tried)
    figure.suptitle(figure_text(title))
    return figure


def scatter(result: SweepResult) -> Scatter:
    if is_random(result):
        tried, is_first = np.arange(1, len(result) + 1), np.zeros(len(result), int)
        is_first[first_guesses(result)] = 1
        return Scatter("guesses tried", tried, "solutions found", is_first.cumsum())
    table, names = result.parameters[:], axis_titles(result.parameters)
    first, *others = [*np.flatnonzero(np.ptp(table, axis=0))] or [0]
    if not others:
        return Scatter(names[first], table[:, first], "iterations", result.iterations)
    return Scatter(names[first], table[:, first], names[others[-1]], table[:, others[-1]])


def is_grid(parameters: Parameters) -> bool:
    """Whether the guesses fill a plane at least."""
    return parameters.axes is not None and sum(length > 1 for length in parameters.shape) > 1


def axis_titles(parameters: Parameters) -> list[str]:
    return [_AXIS_TITLES.get(name, name) for name in parameters.names]


def first_guesses(result: SweepResult) -> np.ndarray:
    labels, firsts = np.unique(result.solution, return_index=True)
    return firsts[labels >= 0]


def _figure(rows: int, columns: int, transposed: bool) -> tuple["Figure", np.ndarray]:
    from .figures import ShowableFigure

    down, across = (columns, rows) if transposed else (rows, columns)
    if folded := (down, across) == (1, 4):
        down = across = 2
    size = (max(across * _PANEL_INCHES, 5), down * (_PANEL_INCHES + 0.35) + 0.9)
    figure = ShowableFigure(figsize=size, dpi=150, layout="constrained")
    panels = figure.subplots(down, across, squeeze=False)
    panels = panels.reshape(1, 4) if folded else panels
    return figure, panels.T if transposed else panels


def _cuts(parameters: Parameters) -> list[_Cut | None]:
    """The planes to show; None where the guesses are no grid in two or more parameters."""
    varied = [axis for axis, length in enumerate(parameters.shape) if length > 1]
    if parameters.axes is None or not is_grid(parameters):
        return [None]
    axes, middle = parameters.axes, [length // 2 for length in parameters.shape]

    def cut(shown: Sequence[int], fixed: Mapping[int, int]) -> _Cut:
        index = [slice(None) if a in shown else fixed.get(a, at) for a, at in enumerate(middle)]
        held = [a for a in range(len(axes)) if a not in shown and (a in varied or len(axes) == 3)]
        title = ", ".join(f"{parameters.names[a]} = {axes[a][index[a]]:.3g}" for a in held)
        return _Cut(tuple(index), title)

    if len(varied) == 2:
        return [cut(varied, {})]
    shortest = min(reversed(varied), key=lambda axis: middle[axis])
    if (count := parameters.shape[shortest]) <= 4:
        plane = [axis for axis in varied if axis != shortest][:2]
        return [cut(plane, {shortest: place}) for place in range(count)]
    first, second, last = varied[0], varied[1], varied[-1]
    levels = [(parameters.shape[last] - 1) * quarter // 4 for quarter in (3, 4)]
    return [cut([first, last], {}), *(cut([first, second], {last: level}) for level in levels)]


def _draw(
    panel: "Axes", result: SweepResult, rgb: np.ndarray, cut: _Cut | None, title: str
) -> None:
    parameters = result.parameters
    names = [*map(figure_text, axis_titles(parameters))]
    if cut is None or parameters.axes is None:
        x_title, x, y_title, y = scatter(result)
        panel.scatter(x, y, c=rgb, s=np.clip(2e4 / len(x), 1, 30), linewidths=0, rasterized=True)
        panel.set(xlabel=figure_text(x_title), ylabel=figure_text(y_title))
        if is_random(result):
            firsts = first_guesses(result)
            panel.scatter(
                x[firsts], y[firsts], c=rgb[firsts], s=45, edgecolors="0.2", linewidths=0.5
            )
            _draw_discovery(panel, firsts + 1, len(result))
            panel.set_xscale("log")  # or the first finds would hide each other
    else:
        across, up = (axis for axis, part in enumerate(cut.place) if isinstance(part, slice))
        x, y = parameters.axes[across], parameters.axes[up]
        image = rgb.reshape(*parameters.shape, 3)[cut.place][np.ix_(np.argsort(x), np.argsort(y))]
        panel.pcolormesh(np.sort(x), np.sort(y), image.transpose(1, 0, 2), rasterized=True)
        panel.set(xlabel=names[across], ylabel=names[up])
        panel.locator_params("x", nbins=7)
        title += f"\n{cut.title}" if cut.title else ""
    panel.set_title(figure_text(title), fontsize="medium")
    panel.set_box_aspect(1)


def _draw_discovery(panel: "Axes", found_at: np.ndarray, tried: int) -> None:
    counts = np.minimum(np.arange(len(found_at) + 2), len(found_at))
    panel.step([1, *np.sort(found_at), tried], counts, where="post", color="0.4", lw=1, zorder=0)
    panel.set(xlabel="guesses tried", ylabel="solutions found", ylim=(0, None))
    panel.locator_params("y", integer=True)


def _mark_roots(panel: "Axes", result: SweepResult, entries: list[Entry]) -> None:
    if result.points is None and result.settings["unknowns"] == 2 and is_grid(result.parameters):
        panel.set(xlim=panel.get_xlim(), ylim=panel.get_ylim())
        for entry in entries:
            if entry.solution.kept:
                panel.plot(*entry.solution.values, "o", mfc="white", mec="black", ms=5)
