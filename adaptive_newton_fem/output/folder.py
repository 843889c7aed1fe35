"""What every kind of report writes into its folder."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from .._files import writable_folder
from .._tables import Table
from ..problems.parts import PartNames
from ..results.solution import Solution
from .gallery import gallery
from .page import Page
from .paraview import FieldWriter
from .text import file_stem

PAGE, _SUMMARY, _FIELD_FOLDER = "index.html", "summary.txt", "solutions"


@dataclass(frozen=True)
class Report:
    """What `write_report` made: the tables as text, the files, and remarks on what is left out."""

    text: str
    files: tuple[Path, ...]
    notices: tuple[str, ...]

    def __str__(self) -> str:
        return "\n".join([self.text, "", *self.notices, f"Open {self.files[0]} in a browser."])


def has_report(folder: Path) -> bool:
    return (folder / _SUMMARY).exists() or (folder / PAGE).exists()


class Folder:
    """A report while it is being written."""

    def __init__(
        self, place: str | os.PathLike, title: str, parts: PartNames | None, overwrite: bool
    ) -> None:
        self.place, self.parts = writable_folder(place), parts
        if has_report(self.place) and not overwrite:
            raise FileExistsError(
                f"{self.place} holds a report. Choose another, or pass overwrite=True."
            )
        self.page = Page(title)
        self.files: list[Path] = []
        self.notices: list[str] = []
        self._text, self._tables = "", list[Table]()

    def path(self, name: str) -> Path:
        self.files.append(self.place / name)
        return self.files[-1]

    def write_summary(self, tables: Sequence[Table], heading: str | None = None) -> None:
        self._tables = list(tables)
        self._text = "\n\n".join(filter(None, [heading, *(table.text() for table in tables)]))
        self.path(_SUMMARY).write_text(self._text + "\n", "utf-8")

    def write_gallery(
        self,
        solutions: Sequence[Solution],
        total: int,
        colours: Sequence[str] = (),
        groups: Sequence[Sequence[Solution]] = (),
    ) -> None:
        """Draw kept solutions, as a picture and on the page."""
        from .sheet import Sheet

        if solutions:
            sheet = gallery(solutions, total, self.parts, colours, groups)
        else:
            sheet = Sheet("No solution was found.", [], [])
        pictures = sheet.rendered()
        pictures.whole.save(self.path("solutions.png"))
        self.page.add_cards(sheet.captions, pictures, len(solutions))

    def write_fields(
        self, writer: FieldWriter, solutions: Sequence[Solution], total: int
    ) -> dict[Path, Solution]:
        """Write the kept ones among the first solutions for ParaView."""
        (self.place / _FIELD_FOLDER).mkdir(exist_ok=True)
        for stale in (self.place / _FIELD_FOLDER).glob("[0-9][0-9][0-9]*_*.vtu"):
            stale.unlink()
        written = {}
        for index, solution in enumerate(solutions):
            if solution.kept:
                path = self.path(f"{_FIELD_FOLDER}/{index:03d}_{file_stem(solution.name)}.vtu")
                written[writer.write(solution.values, path)] = solution
        if len(written) < total:
            self.notices.append(
                f"The first {len(written)} of {total:,} solutions have a .vtu file; "
                "--solution-files asks for more."
            )
        return written

    def finished(self) -> Report:
        self.page.write(self.place / PAGE, self._tables, self.notices, self.files)
        return Report(self._text, (self.place / PAGE, *self.files), tuple(self.notices))
