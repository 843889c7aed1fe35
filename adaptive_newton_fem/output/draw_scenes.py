"""A script that draws PyVista pictures of VTK files, without MPI or DOLFINx.

It reads a JSON list of scenes from its input. Each has a `path` for the PNG, a `kind` ("fields" or
"cubes") and `panels`, each with a `file` and a `title`. Cubes also have `axes`, and the
`palette`, `outcomes`, `other` and `least_share` of palette.py.
"""

import json
import math
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pyvista
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch

_PIXELS, _COLOUR_MAP = 1000, "coolwarm"
_AXES = {"font_size": 22, "color": "black", "location": "outer", "grid": "back", "fmt": "%.3g"}
_AXES |= {"n_xlabels": 3, "n_ylabels": 3, "n_zlabels": 3}


def _show_axes(plotter: Any, titles: list[str], ranges: Any, bounds: Any) -> None:
    # Ends rounded to a hundredth of their range make ticks such as 0 and 0.5, not 2e-06 and 0.499.
    ends = np.reshape(ranges, (3, 2))
    units = 10 ** np.floor(np.log10(np.ptp(ends, axis=1, keepdims=True) / 100 + 1e-300) + 0.1)
    ranges = (np.round(ends / units) * units + 0.0).ravel()
    named = dict(zip(("xtitle", "ytitle", "ztitle"), titles, strict=True))
    axes = plotter.show_bounds(bounds=bounds, axes_ranges=ranges, **named, **_AXES)
    plotter.view_vector((1.0, -1.45, 0.95), viewup=(0, 0, 1))
    plotter.reset_camera(bounds=bounds)
    plotter.camera.zoom(0.8)
    # Where two axes meet, their end labels would be printed over each other.
    for index, labels in ((1, axes.y_labels), (2, axes.z_labels)):
        axes.SetAxisLabels(index, pyvista.convert_array(np.array([" ", *labels[1:]])))


def _field(plotter: Any, file: str) -> Any:
    grid = pyvista.read(file)
    name = grid.point_data.keys()[0]
    sides, limit = np.ptp(grid.points, axis=0), float(np.abs(grid[name]).max()) or 1.0
    style = {"scalars": name, "cmap": _COLOUR_MAP, "clim": (-limit, limit), "ambient": 0.15}
    if sides[2] > 0:
        shown = grid.slice_orthogonal() if grid.get_cell(0).dimension == 3 else grid
        titles, ranges, bounds = ["x", "y", "z"], grid.bounds, grid.bounds
    else:
        height = 0.45 * sides.max()
        shown, titles = grid.warp_by_scalar(name, factor=height / limit), ["x", "y", name]
        ranges, bounds = (*grid.bounds[:4], -limit, limit), (*grid.bounds[:4], -height, height)
    plotter.add_mesh(shown, show_scalar_bar=False, **style)
    _show_axes(plotter, titles, ranges, bounds)
    return ScalarMappable(Normalize(-limit, limit), _COLOUR_MAP)


def _cube(plotter: Any, file: str, scene: dict) -> set[int]:
    """Draw the grid as voxels with a corner cut away, and return the outcomes that show."""
    grid = pyvista.read(file)
    shape = np.array(grid.dimensions)
    voxels = pyvista.ImageData(dimensions=shape + 1, spacing=1 / shape)
    palette = np.array([to_rgb(colour) for colour in scene["palette"]])
    other = scene["other"]
    codes = np.where(grid["status"], other + grid["status"], np.minimum(grid["solution"], other))
    voxels.cell_data["colour"] = (255 * palette[codes]).astype(np.uint8)
    x, y, z = voxels.cell_centers().points.T
    kept = ~((x > 0.5) & (y < 0.5) & (z > 0.5))
    shown = voxels.extract_cells(kept)
    plotter.add_mesh(shown, scalars="colour", rgb=True, ambient=0.55, diffuse=0.5)
    _show_axes(plotter, scene["axes"], grid.bounds, voxels.bounds)
    # The viewer stands towards +x, −y and +z.
    solid = np.pad(kept.reshape(shape, order="F"), 1)
    hidden = solid[2:, 1:-1, 1:-1] & solid[1:-1, :-2, 1:-1] & solid[1:-1, 1:-1, 2:]
    counts = np.bincount(codes[kept & ~hidden.ravel(order="F")])
    return set(np.flatnonzero(counts > scene["least_share"] * counts.sum()).tolist())


def _trimmed(image: np.ndarray) -> np.ndarray:
    rows, columns = np.nonzero((image < 250).any(axis=2))
    return image[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]


def _draw(scene: dict) -> None:
    """PyVista renders each panel; Matplotlib, which has the fonts, adds titles and legends."""
    count = len(scene["panels"])
    columns = count if count <= 3 else min(math.ceil(count / 2), 3)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(max(4.4 * columns, 5), 4 * rows + 0.8), dpi=150, layout="constrained")
    seen: set[int] = set()
    for index, panel in enumerate(scene["panels"], start=1):
        plotter = pyvista.Plotter(off_screen=True, window_size=(_PIXELS, _PIXELS))
        axes = figure.add_subplot(rows, columns, index)
        if scene["kind"] == "cubes":
            seen |= _cube(plotter, panel["file"], scene)
        else:
            figure.colorbar(_field(plotter, panel["file"]), ax=axes, shrink=0.6, pad=0.01)
        axes.imshow(_trimmed(plotter.screenshot(return_img=True)))
        axes.set_axis_off()
        axes.set_title(panel["title"], fontsize="medium")
        plotter.close()
    if seen:
        handles = [
            Patch(fc=scene["palette"][code], ec="0.3", lw=0.5, label=scene["outcomes"][code])
            for code in sorted(seen)
        ]
        figure.legend(handles=handles, loc="outside lower center", ncols=2 * columns, frameon=False)
    figure.suptitle(scene["title"])
    figure.savefig(Path(scene["path"]))


if __name__ == "__main__":
    for requested in json.load(sys.stdin):
        _draw(requested)
