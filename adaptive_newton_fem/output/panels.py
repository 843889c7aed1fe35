"""The ways to draw one part of each solution. All are flat Matplotlib drawings."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pyvista
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation

from .grids import in_three_dimensions
from .scales import NEGLIGIBLE, colour_scale, varies
from .shapes import Shape

_INK, _LINE_COLOUR = "0.1", "#0072B2"
# Where contour lines and surfaces lie, as shares of a solution's own range.
_CONTOURS, _SURFACES = np.linspace(0.1, 0.9, 6), np.array([0.25, 0.75])
_ARROWS, _STREAM_POINTS, _STREAM_SEEDS = 150, 5000, 40
_ARROW_STYLE: dict[str, Any] = {
    **{"angles": "xy", "scale_units": "xy", "scale": 1, "pivot": "middle", "zorder": 3},
    **{"units": "inches", "width": 0.01, "minlength": 0},
    **{"headwidth": 4, "headlength": 4, "headaxislength": 3.5},
}
# A displacement below the first share of the body's size is magnified to about the second.
_INVISIBLE, _MAGNIFIED = 0.02, 0.1


class Panel(ABC):
    """Draws `fields[index]`. The fields share their limits and colours."""

    aspect = 0.7  # height over width
    colours: ScalarMappable | None = None  # or else the panel has axes with numbers

    def __init__(self, title: str, fields: np.ndarray) -> None:
        self.title, self._fields = title, fields

    @abstractmethod
    def draw(self, axes: Axes, index: int) -> None: ...


class Bars(Panel):
    """The unknowns of a `System`."""

    def draw(self, axes: Axes, index: int) -> None:
        axes.bar(range(self._fields.shape[1]), self._fields[index], color=_LINE_COLOUR)
        axes.update_datalim([(0, self._fields.min()), (0, self._fields.max())])
        _plain_axes(axes)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))


class Curve(Panel):
    """A function on an interval."""

    def __init__(self, title: str, fields: np.ndarray, shape: Shape) -> None:
        super().__init__(title, fields)
        x = shape.points[:, 0]
        ends = np.take_along_axis(shape.simplices, np.argsort(x[shape.simplices]), axis=1)
        self._order = ends[np.argsort(x[ends[:, 0]])].ravel()
        self._x, self._largest = x[self._order], np.abs(fields).max()

    def draw(self, axes: Axes, index: int) -> None:
        values = self._fields[index, self._order]
        if not varies(values, self._largest):  # or the axis would magnify its rounding errors
            values = np.full_like(values, values[0] * (abs(values[0]) > NEGLIGIBLE * self._largest))
        axes.plot(self._x, values, color=_LINE_COLOUR)
        axes.margins(x=0)
        _plain_axes(axes)


class Colour(Panel):
    """A scalar by colour, with contour lines; in a solid, two surfaces of equal value."""

    colours: ScalarMappable

    def __init__(self, title: str, fields: np.ndarray, shape: Shape) -> None:
        super().__init__(title, fields)
        self._shape, self.colours = shape, colour_scale(fields)
        self._largest = float(np.abs(fields).max())
        self._frame(shape.points)

    def draw(self, axes: Axes, index: int) -> None:
        shape, values = self._shape, self._fields[index]
        if shape.cell_dimension == 3 and varies(values, self._largest):
            self._surfaces(axes, values)
        else:
            self._fill(axes, shape.points, values)
        if shape.cell_dimension == shape.dimension == 2 and varies(values, self._largest):
            triangles = Triangulation(shape.points[:, 0], shape.points[:, 1], shape.faces)
            levels = values.min() + _CONTOURS * np.ptp(values)
            axes.tricontour(triangles, values, levels, colors=[(0, 0, 0, 0.3)], linewidths=0.4)
        self._finish(axes)

    def _frame(self, points: np.ndarray) -> None:
        """Choose limits that hold these points."""
        seen = self._shape.projected(points).reshape(-1, 3)[:, :2]
        margin = 0.015 * np.ptp(seen, axis=0).max()
        self._limits = np.array([seen.min(axis=0) - margin, seen.max(axis=0) + margin]).T
        width, height = np.ptp(self._limits, axis=1)
        self.aspect = height / width

    def _fill(self, axes: Axes, points: np.ndarray, values: np.ndarray) -> None:
        shape, faces = self._shape, self._shape.faces
        if shape.cell_dimension == 1:
            colours = self.colours.to_rgba(values[faces].mean(axis=1))
            self._lines(axes, points[faces], colors=_INK, linewidths=4)
            self._lines(axes, points[faces], colors=colours, linewidths=3)
        elif shape.dimension == 2:
            triangles = Triangulation(points[:, 0], points[:, 1], faces)
            drawn = axes.tripcolor(triangles, values, shading="gouraud", rasterized=True)
            drawn.set(norm=self.colours.norm, cmap=self.colours.cmap)
        else:
            self._shaded(axes, points[faces], self.colours.to_rgba(values[faces].mean(axis=1)))

    def _surfaces(self, axes: Axes, values: np.ndarray) -> None:
        levels = values.min() + _SURFACES * np.ptp(values)
        found = self._shape.carrying(values).contour(levels, scalars="values").triangulate()
        if found.n_cells:
            colours = self.colours.to_rgba(found["values"][found.regular_faces[:, 0]], alpha=0.6)
            self._shaded(axes, found.points[found.regular_faces], colours)

    def _shaded(self, axes: Axes, triangles: np.ndarray, colours: np.ndarray) -> None:
        """Paint from back to front, darker where the surface turns away."""
        seen = self._shape.projected(triangles)
        normals = np.cross(seen[:, 1] - seen[:, 0], seen[:, 2] - seen[:, 0])
        facing = np.abs(normals[:, 2:]) / np.linalg.norm(normals, axis=1)[:, None].clip(1e-300)
        colours[:, :3] *= 0.65 + 0.35 * facing
        order = np.argsort(seen[:, :, 2].mean(axis=1))
        drawn = PolyCollection(seen[order, :, :2], facecolors=colours[order])  # type: ignore[arg-type]
        # Smoothed edges would show as seams between the triangles.
        drawn.set(linewidth=0, antialiased=False, rasterized=True)
        axes.add_collection(drawn)

    def _lines(self, axes: Axes, segments: np.ndarray, **style: Any) -> None:
        seen = self._shape.projected(segments)[..., :2]
        axes.add_collection(LineCollection([*seen], clip_on=False, **style))

    def _finish(self, axes: Axes, **outline: Any) -> None:
        """Outline the domain, and set the limits."""
        shape = self._shape
        if shape.cell_dimension == 3:
            glass = np.tile([0.6, 0.6, 0.6, 0.04], (len(shape.faces), 1))
            self._shaded(axes, shape.points[shape.faces], glass)
        self._lines(axes, shape.points[shape.outline], colors="0.45", linewidths=0.6, **outline)
        axes.set(xlim=self._limits[0], ylim=self._limits[1], aspect="equal")
        axes.set_axis_off()


class Arrows(Colour):
    """A vector field as arrows over its magnitude."""

    _style = _ARROW_STYLE

    def __init__(self, title: str, fields: np.ndarray, shape: Shape) -> None:
        self._vectors = fields
        super().__init__(f"|{title}|", np.linalg.norm(fields, axis=2), shape)
        self.colours = colour_scale(self._fields, for_lines=shape.cell_dimension == 3)

    def draw(self, axes: Axes, index: int) -> None:
        if self._shape.cell_dimension < 3:
            self._fill(axes, self._shape.points, self._fields[index])
        if self._fields[index].max() > NEGLIGIBLE * self._largest:
            self._overlay(axes, self._vectors[index])
        self._finish(axes)

    def _overlay(self, axes: Axes, values: np.ndarray) -> None:
        shape = self._shape
        places, samples = shape.sampled(values, _ARROWS)
        sizes, vectors = np.linalg.norm(samples, axis=1), self._directions(samples)
        if not sizes.any():
            return
        # A few long arrows, as at an inlet, must not shrink all the others.
        full = np.quantile(sizes[sizes > 0], 0.9)
        spacing = min(shape.lattice(_ARROWS).spacing[: shape.dimension])
        vectors = vectors * (0.85 * spacing / np.maximum(sizes, full))[:, None]
        axes.quiver(
            *shape.projected(places).T[:2],
            *shape.projected(vectors).T[:2],
            color=self._line_colours(sizes),
            **self._style,
        )

    def _directions(self, samples: np.ndarray) -> np.ndarray:
        return in_three_dimensions(samples)

    def _line_colours(self, sizes: np.ndarray) -> np.ndarray | str:
        """A solid has no coloured ground, so its lines carry the colours."""
        return self.colours.to_rgba(sizes) if self._shape.cell_dimension == 3 else _INK


class Director(Arrows):
    """Lines without heads: a tensor's main axis, or the half angle of (Q₁₁, Q₁₂)."""

    _style = _ARROW_STYLE | {"headwidth": 1, "headlength": 0, "headaxislength": 0}

    def _directions(self, samples: np.ndarray) -> np.ndarray:
        if samples.shape[1] == 2:
            tensors = samples[:, [0, 1, 1, 0]].reshape(-1, 2, 2) * [[1, 1], [1, -1]]
        else:
            tensors = samples.reshape(len(samples), self._shape.dimension, -1)
        main_axes = np.linalg.eigh(tensors + tensors.transpose(0, 2, 1))[1][:, :, -1]
        return in_three_dimensions(main_axes) * np.linalg.norm(samples, axis=1, keepdims=True)


class Streamlines(Arrows):
    """A flow as streamlines over its speed."""

    def _overlay(self, axes: Axes, values: np.ndarray) -> None:
        shape = self._shape
        if shape.cell_dimension < shape.dimension:
            super()._overlay(axes, values)
        elif shape.dimension == 2:
            lattice = shape.lattice(_STREAM_POINTS)
            across, up, _ = lattice.dimensions
            left, right, low, high, _, _ = lattice.bounds
            x, y = np.linspace(left, right, across), np.linspace(low, high, up)
            u, v = np.ma.masked_invalid(shape.on_lattice(values, lattice).T.reshape(2, up, across))
            density = np.clip(0.7 * np.array([across, up]) / np.sqrt(across * up), 0.2, 3)
            axes.streamplot(x, y, u, v, density, color=_INK, linewidth=0.5, arrowsize=0.6)
        else:
            seeds = pyvista.PolyData(shape.sampled(values, _STREAM_SEEDS)[0])
            lines = shape.carrying(values).streamlines_from_source(seeds, "values", max_steps=200)
            if lines.n_cells:
                ends = lines.triangulate(pass_lines=True).lines.reshape(-1, 3)[:, 1:]
                speeds = np.linalg.norm(lines["values"][ends[:, 0]], axis=1)
                self._lines(axes, lines.points[ends], colors=self._line_colours(speeds), lw=0.8)


class Deformed(Colour):
    """The body moved by a displacement, within the outline that it has at rest."""

    def __init__(self, title: str, fields: np.ndarray, shape: Shape) -> None:
        super().__init__(f"|{title}|", np.linalg.norm(fields, axis=2), shape)
        factor, share = 1.0, self._largest / shape.sides.max()
        if 0 < share < _INVISIBLE:
            factor = float(f"{_MAGNIFIED / share:.0e}")
            self.title += f", drawn {factor:g} times too large"
        self._moved = shape.points + factor * np.array([*map(in_three_dimensions, fields)])
        self._frame(np.concatenate([shape.points[None], self._moved]))

    def draw(self, axes: Axes, index: int) -> None:
        self._finish(axes, zorder=0)
        self._fill(axes, self._moved[index], self._fields[index])
        if self._shape.dimension == 2:
            self._lines(axes, self._moved[index][self._shape.outline], colors=_INK, linewidths=0.7)


def _plain_axes(axes: Axes) -> None:
    if axes.get_ylim()[0] < 0 < axes.get_ylim()[1]:
        axes.axhline(0, color="0.8", lw=0.6, zorder=0)
    axes.spines[["top", "right"]].set_visible(False)
    axes.locator_params(nbins=3)
    axes.tick_params(labelsize=7, length=2, pad=1.5)
    axes.ticklabel_format(scilimits=(-2, 4))
    for axis in (axes.xaxis, axes.yaxis):
        axis.get_offset_text().set_fontsize(7)
