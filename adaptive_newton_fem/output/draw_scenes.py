"""A script that draws PyVista pictures of VTK files, without MPI or DOLFINx.

It reads a JSON list of scenes from its input. Each has a `path` for the PNG, a `kind` ("fields" or
"cubes") and `panels`, each with a `file` and a `title`. Cubes also have `axes` and `legend`.
"""

import json
import math
import sys
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pyvista
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch

_PIXELS = 760
_AXES = {"font_size": 15, "color": "black", "location": "outer", "grid": "back", "fmt": "%.3g"}


def _field(plotter: Any, file: str, scene: dict) -> Any:
    grid = pyvista.read(file)
    name = grid.point_data.keys()[0]
    values, low, sides = grid[name], np.array(grid.bounds[::2]), np.ptp(grid.points, axis=0)
    limit = float(np.abs(values).max()) or 1.0
    style = {"scalars": name, "cmap": "RdBu_r", "clim": (-limit, limit), "show_scalar_bar": False}
    if sides[2] > 0:
        plotter.add_mesh(grid.slice_orthogonal() if grid.volume > 0 else grid, **style)
        plotter.show_bounds(xtitle="x", ytitle="y", ztitle="z", **_AXES)
    else:
        factor = 0.6 * sides.max() / (np.ptp(np.append(values, 0)) or 1)
        plotter.add_mesh(grid.warp_by_scalar(name, factor=factor), ambient=0.3, **style)
        ranges = [*np.column_stack([low, low + sides])[:2].ravel(), values.min(), values.max()]
        titles = {"xtitle": "x", "ytitle": "y", "ztitle": name}
        counts = {"n_xlabels": 3, "n_ylabels": 3, "n_zlabels": 3}
        plotter.show_bounds(axes_ranges=ranges, **titles, **counts, **_AXES)
    return matplotlib.cm.ScalarMappable(matplotlib.colors.Normalize(-limit, limit), "RdBu_r")


def _cube(plotter: Any, file: str, scene: dict) -> None:
    """The grid as voxels in a unit cube, with a corner cut away to show the inside."""
    grid = pyvista.read(file)
    shape = np.array(grid.dimensions)
    voxels = pyvista.ImageData(dimensions=shape + 1, spacing=1 / shape)
    palette = np.array([to_rgb(colour) for _, colour in scene["legend"]])
    codes = np.minimum(grid["solution"], len(palette) - 2)
    voxels.cell_data["colour"] = (255 * palette[codes]).astype(np.uint8)
    x, y, z = voxels.cell_centers().points.T
    shown = voxels.extract_cells(~((x > 0.5) & (y < 0.5) & (z > 0.5)))
    plotter.add_mesh(shown, scalars="colour", rgb=True, ambient=0.55, diffuse=0.5)
    titles = dict(zip(("xtitle", "ytitle", "ztitle"), scene["axes"], strict=True))
    counts = {"n_xlabels": 3, "n_ylabels": 3, "n_zlabels": 3}
    plotter.show_bounds(axes_ranges=grid.bounds, **titles, **counts, **_AXES)


def _draw(scene: dict) -> None:
    """PyVista renders each panel; Matplotlib, which has the fonts, adds titles and legends."""
    count = len(scene["panels"])
    columns = count if count <= 3 else min(math.ceil(count / 2), 3)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(max(4.4 * columns, 5), 4 * rows + 0.8), dpi=150, layout="constrained")
    for index, panel in enumerate(scene["panels"], start=1):
        plotter = pyvista.Plotter(off_screen=True, window_size=(_PIXELS, _PIXELS))
        colours = (_cube if scene["kind"] == "cubes" else _field)(plotter, panel["file"], scene)
        plotter.view_vector((1.0, -1.45, 0.95), viewup=(0, 0, 1))
        plotter.camera.zoom(0.88)
        axes = figure.add_subplot(rows, columns, index)
        axes.imshow(plotter.screenshot(return_img=True))
        axes.set_axis_off()
        axes.set_title(panel["title"], fontsize="medium")
        if colours is not None:
            figure.colorbar(colours, ax=axes, shrink=0.6, pad=0.01)
        plotter.close()
    if legend := scene.get("legend"):
        handles = [Patch(fc=colour, ec="0.3", lw=0.5, label=label) for label, colour in legend]
        figure.legend(handles=handles, loc="outside lower center", ncols=3 * columns, frameon=False)
    figure.suptitle(scene["title"])
    figure.savefig(Path(scene["path"]))


if __name__ == "__main__":
    for requested in json.load(sys.stdin):
        _draw(requested)
