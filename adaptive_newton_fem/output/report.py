"""Everything that is written about some sweeps."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._checks import whole_number
from .._files import writable_folder
from ..basins.result import SweepResult
from . import maps, paraview, scenes, tables
from .comparison import FAILED_COLOUR, OTHER_COLOUR, Comparison, rule_title
from .text import figure_text, file_stem

_SUMMARY, _FIELD_FOLDER = "summary.txt", "solutions"
_PICTURED_SOLUTIONS = 6


@dataclass(frozen=True)
class Report:
    """What `write_report` made: the tables as text, the files, and remarks on what is left out."""

    text: str
    files: tuple[Path, ...]
    notices: tuple[str, ...]


def write_report(
    sweeps: SweepResult | Mapping[str, SweepResult],
    folder: str | os.PathLike,
    *,
    solution_files: int = 50,
    overwrite: bool = False,
) -> Report:
    """Write tables, basin maps, PyVista pictures and ParaView files. Not collective.

    Args:
        sweeps: A sweep, or several of one problem by name. Those that share their guesses are
            drawn side by side, and a solution has one number, name and colour in all.
        folder: Where to write.
        solution_files: How many solutions, the most often reached, get a `.vtu` file.
        overwrite: Whether to replace an earlier report there.
    """
    whole_number("solution_files", solution_files, at_least=0)
    comparison, folder = Comparison(sweeps), writable_folder(folder)
    if has_report(folder) and not overwrite:
        raise FileExistsError(f"{folder} holds a report. Choose another, or pass overwrite=True.")
    writer = _Writer(comparison, folder)
    text = tables.summary(comparison)
    writer.path(_SUMMARY).write_text(text + "\n", "utf-8")
    tables.write_solution_table(comparison, max(solution_files, 10), writer.path("solutions.csv"))
    for view in comparison.views:
        writer.write_view(view)
    writer.write_fields(solution_files)
    pictures = scenes.render(writer.scenes)
    if len(pictures) < len(writer.scenes):
        writer.notices.append(scenes.NOTICE)
    return Report(text, (*writer.files, *pictures), tuple(writer.notices))


def has_report(folder: Path) -> bool:
    return (folder / _SUMMARY).exists()


class _Writer:
    def __init__(self, comparison: Comparison, folder: Path) -> None:
        self._comparison, self._folder = comparison, folder
        self.files: list[Path] = []
        self.notices: list[str] = []
        self.scenes: list[dict[str, Any]] = []
        self._stems: set[str] = set()

    def path(self, name: str) -> Path:
        self.files.append(self._folder / name)
        return self.files[-1]

    def write_view(self, view: list[str]) -> None:
        comparison, cubes = self._comparison, []
        for name in view:
            result, stem = comparison.sweeps[name], self._stem(name)
            tables.write_csv(result, self.path(f"{stem}.csv"), overwrite=True)
            if grid := paraview.write_basins(comparison, name, self._folder / stem):
                self.files.append(grid)
                cubes.append({"file": grid, "title": rule_title(result)})

        prefixes = {name.split("-")[0] for name in view}
        shared = len(comparison.views) > 1 and len(prefixes) == 1
        stem = self._stem(f"basins-{prefixes.pop()}" if shared else "basins")
        maps.basin_figure(comparison, view).savefig(self.path(f"{stem}.png"))
        parameters = comparison.sweeps[view[0]].parameters
        if len(parameters.shape) == 3 and min(parameters.shape) > 4:
            legend = [(figure_text(entry.name), entry.colour) for entry in comparison.coloured()]
            legend += [("other solutions", OTHER_COLOUR), ("no solution", FAILED_COLOUR)]
            axes = [file_stem(name) for name in parameters.names]
            self._scene(f"{stem}-3d.png", "cubes", cubes, legend=legend, axes=axes)

    def write_fields(self, most: int) -> None:
        comparison = self._comparison
        result = next(iter(comparison.sweeps.values()))
        if (layout := result._layout) is None:
            return
        (self._folder / _FIELD_FOLDER).mkdir(exist_ok=True)
        for stale in (self._folder / _FIELD_FOLDER).glob("[0-9][0-9][0-9]*_*.vtu"):
            stale.unlink()
        panels, writer = [], paraview.FieldWriter(layout)
        for index, entry in enumerate(comparison.entries(most)):
            if entry.solution.kept:
                path = self.path(f"{_FIELD_FOLDER}/{index:03d}_{file_stem(entry.name)}.vtu")
                writer.write(entry.solution.values, path)
                panels.append({"file": path, "title": maps.entry_title(entry, result)})
        if len(panels) < comparison.count:
            self.notices.append(
                f"The {len(panels)} most often reached of {comparison.count:,} solutions have a "
                ".vtu file; --solution-files asks for more."
            )

        guess = result._arrays["example_guess"]
        example = {
            "file": writer.write(guess, self.path("guess.vtu")),
            "title": figure_text(maps.example_title(result)),
        }
        if layout.nodes.shape[1] == 1:
            maps.curve_figure(comparison).savefig(self.path("solutions.png"))
        else:
            self._scene("guess.png", "fields", [example])
            self._scene("solutions.png", "fields", panels[:_PICTURED_SOLUTIONS])

    def _scene(self, name: str, kind: str, panels: list[dict], **more: Any) -> None:
        if panels:
            title = figure_text(self._comparison.title)
            scene = {"path": self._folder / name, "kind": kind, "panels": panels, "title": title}
            self.scenes.append(scene | more)

    def _stem(self, name: str) -> str:
        """A file name that nothing else in the report has."""
        stem = file_stem(name)
        while stem in self._stems or stem == "solutions":
            stem += "_"
        self._stems.add(stem)
        return stem
