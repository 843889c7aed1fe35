"""A refinement as a figure: its errors, and its last mesh."""

from typing import TYPE_CHECKING, Any

import basix
import numpy as np

from ..problems.layout import Layout
from ..refinement.result import Refinement
from .branch_plot import COLOURS
from .text import figure_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_refinement(result: Refinement) -> "Figure":
    """Draw the estimated error against the unknowns, beside the last mesh. Not collective.

    Returns:
        A Matplotlib figure; save it with `savefig`.
    """
    from matplotlib import ticker

    from .figures import ShowableFigure

    if not isinstance(result, Refinement):
        raise TypeError(f"plot_refinement draws what refine gives, not a {type(result).__name__}.")
    figure = ShowableFigure(figsize=(9, 4.2), dpi=150, layout="constrained")
    figure.suptitle(figure_text(result._headline()))
    axes = figure.add_subplot(1, 2, 1, xlabel="unknowns")
    axes.set_ylabel(figure_text(f"estimated error of {result.measure}"))
    if rows := [(row.unknowns, row.error) for row in result.meshes if 0 < row.error < np.inf]:
        axes.loglog(*np.transpose(rows), "o-", color=COLOURS[0])
        axes.grid(color="0.9")
        is_wide = rows[-1][0] > 100 * rows[0][0]
        axes.xaxis.set_major_locator(ticker.LogLocator(subs=[1] if is_wide else [1, 2, 5]))
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.xaxis.set_minor_formatter(ticker.NullFormatter())
    else:
        axes.set(xticks=[], yticks=[])
        text = "unknown" if result.error else "zero on every mesh"
        axes.text(0.5, 0.5, text, ha="center", transform=axes.transAxes)
    is_in_space = result.layout.nodes.shape[1] == 3
    axes = figure.add_subplot(1, 2, 2, projection="3d" if is_in_space else None)
    axes.set_title(f"The last mesh: {len(result.layout.cells):,} cells", size=10)
    _draw_mesh(axes, result.layout)
    return figure


def _draw_mesh(axes: Any, layout: Layout) -> None:
    from matplotlib.collections import PolyCollection
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    nodes, polygons = layout.nodes, _polygons(layout)
    if nodes.shape[1] == 1:  # its nodes would merge into one line
        ends = np.sort(np.array(polygons)[:, :, 0])
        ends = ends[np.argsort(ends[:, 0])]
        axes.semilogy(ends.ravel(), np.repeat(np.diff(ends), 2), color=COLOURS[0])
        axes.set(xlabel="x", ylabel="length of a cell")
        return
    width = float(np.clip(25 / len(polygons) ** 0.5, 0.1, 0.8))
    style: dict[str, Any] = {"facecolors": "white", "edgecolors": COLOURS[0], "linewidths": width}
    if nodes.shape[1] == 2:
        axes.add_collection(PolyCollection(polygons, **style))
        axes.autoscale()
    else:
        axes.add_collection3d(Poly3DCollection(polygons, **style))
        axes.auto_scale_xyz(*nodes.T)
    axes.set_aspect("equal")
    axes.set_axis_off()


def _polygons(layout: Layout) -> list[np.ndarray]:
    """The corners of each cell, or of each face on the surface of a solid."""
    entities, polygons = basix.topology(layout.space.mesh.basix_cell()), []
    kinds = entities[min(len(entities) - 1, 2)]
    for count in {len(own) for own in kinds}:
        rows = np.vstack([layout.cells[:, own] for own in kinds if len(own) == count])
        _, first, uses = np.unique(np.sort(rows), axis=0, return_index=True, return_counts=True)
        # Basix lists a quadrilateral's vertices row by row.
        polygons += [
            *layout.nodes[rows[first[uses == 1]][:, [0, 1, 3, 2] if count == 4 else slice(None)]]
        ]
    return polygons
