"""The report on some sweeps of one problem."""

from pathlib import Path

from ..basins.result import SweepResult
from . import maps, paraview, scenes, tables
from .comparison import Comparison, guesses_title, rule_title
from .folder import Folder
from .gallery import MOST_PICTURED
from .page_maps import maps_data
from .palette import LEGEND_SHARE, Palette, legend_title
from .text import Caption, figure_text, file_stem

# However few files are asked for, the solutions in the tables are listed and pictured.
_LEAST_LISTED = 10
_RAISED_SOLUTIONS = 6
# A grid with fewer points along a side is shown well enough by its planes.
_LEAST_CUBE_SIDE = 5


def write_sweeps(comparison: Comparison, folder: Folder, solution_files: int) -> None:
    listed = max(solution_files, _LEAST_LISTED)
    folder.write_summary(tables.sweep_tables(comparison, folder.parts), comparison.title)
    tables.write_solution_table(comparison, listed, folder.path("solutions.csv"))
    writer = _Writer(comparison, folder)
    views = [(writer.write_view(view), view) for view in comparison.views]
    writer.write_fields(solution_files)

    entries = enumerate(comparison.entries(min(listed, MOST_PICTURED)))
    pictured = {index: entry for index, entry in entries if entry.solution.kept}
    solutions = [entry.solution for entry in pictured.values()]
    folder.write_gallery(solutions, comparison.count, [entry.colour for entry in pictured.values()])
    cards = {index: card for card, index in enumerate(pictured)}
    folder.page.data["maps"] = maps_data(comparison, views, cards)

    pictures = scenes.render(writer.scenes)
    folder.files += pictures
    if len(pictures) < len(writer.scenes):
        folder.notices.append(scenes.NOTICE)


class _Writer:
    def __init__(self, comparison: Comparison, folder: Folder) -> None:
        self._comparison, self._folder = comparison, folder
        self.scenes: list[dict[str, object]] = []
        self._stems: set[str] = set()

    def write_view(self, view: list[str]) -> str:
        """Write the files of sweeps that share their guesses, and return a title for them."""
        comparison, folder, cubes = self._comparison, self._folder, {}
        for name in view:
            result, stem = comparison.sweeps[name], self._stem(name)
            tables.write_csv(result, folder.path(f"{stem}.csv"), overwrite=True)
            if grid := paraview.write_basins(comparison, name, folder.place / stem):
                folder.files.append(grid)
                cubes[grid] = rule_title(result)

        prefixes = {name.split("-")[0] for name in view}
        shared = len(comparison.views) > 1 and len(prefixes) == 1
        stem = self._stem(f"basins-{prefixes.pop()}" if shared else "basins")
        maps.basin_figure(comparison, view).savefig(folder.path(f"{stem}.png"))
        parameters = comparison.sweeps[view[0]].parameters
        if len(parameters.shape) == 3 and min(parameters.shape) >= _LEAST_CUBE_SIDE:
            palette = Palette(comparison)
            self._scene(
                f"{stem}-3d.png",
                "cubes",
                cubes,
                palette=palette.colours,
                other=palette.other,
                least_share=LEGEND_SHARE,
                outcomes=[*map(figure_text, palette.titles)],
                axes=[file_stem(name) for name in parameters.names],
            )
        return "Basins" if len(comparison.views) == 1 else f"Basins {guesses_title(result)}"

    def write_fields(self, most: int) -> None:
        from .sheet import Sheet
        from .views import panels_for

        comparison, folder = self._comparison, self._folder
        result = next(iter(comparison.sweeps.values()))
        if (layout := result.solutions.layout) is None:
            return
        writer = paraview.FieldWriter(layout, folder.parts)
        solutions = [entry.solution for entry in comparison.entries(most)]
        written = folder.write_fields(writer, solutions, comparison.count)
        index, guess = result.example
        guess_file = writer.write(guess, folder.path("guess.vtu"))
        title = _guess_title(result, index)
        if layout.nodes.shape[1] > 1 and not layout.component.any():
            first = [*written.items()][:_RAISED_SOLUTIONS]
            self._scene("guess.png", "fields", {guess_file: title})
            self._scene("solutions-3d.png", "fields", {file: legend_title(s) for file, s in first})
        else:
            panels = panels_for([guess], layout, result.settings, folder.parts)
            Sheet(comparison.title, panels, [Caption(title)]).figure.savefig(
                folder.path("guess.png")
            )

    def _scene(self, name: str, kind: str, titles: dict[Path, str], **more: object) -> None:
        if panels := [{"file": file, "title": figure_text(text)} for file, text in titles.items()]:
            path, title = self._folder.place / name, figure_text(self._comparison.title)
            self.scenes.append(
                {"path": path, "kind": kind, "panels": panels, "title": title} | more
            )

    def _stem(self, name: str) -> str:
        """A file name that nothing else in the report has."""
        stem = file_stem(name)
        while stem in self._stems or stem == "solutions":
            stem += "_"
        self._stems.add(stem)
        return stem


def _guess_title(result: SweepResult, index: int) -> str:
    named = zip(result.parameters.names, result.parameters[index], strict=True)
    return f"guess: {', '.join([f'{name} = {value:.3g}' for name, value in named][:4])}"
