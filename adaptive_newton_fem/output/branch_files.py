"""A bifurcation diagram as files: its figure, its tables, and a ParaView series for each branch."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from xml.etree import ElementTree

from .._files import atomically, writable_folder
from .._progress import progress_bar
from ..branches.branch import Branch
from ..branches.diagram import Diagram
from ..problems.parts import PartNames
from .branch_plot import plot_branches
from .paraview import FieldWriter
from .tables import write_rows
from .text import spreadsheet_text


def write_branch_files(
    diagram: Diagram, folder: Path, parts: PartNames | None = None
) -> list[Path]:
    """Write the files, and list all but the `.vtu` files that the series name. Not collective."""
    folder = writable_folder(folder)
    figure = plot_branches(diagram)
    files = [folder / name for name in ("diagram.png", "diagram.pdf", "branches.csv", "points.csv")]
    for path in files[:2]:
        with atomically(path) as file:
            figure.savefig(file, format=path.suffix[1:], dpi=300)
    write_rows(files[2], _branch_rows(diagram))
    write_rows(files[3], _point_rows(diagram))
    if diagram.layout is not None:
        writer = FieldWriter(diagram.layout, parts or diagram.settings.get("parts"))
        with progress_bar("Writing", len(diagram.branches), "branches") as bar:
            for index, branch in enumerate(diagram.branches):
                files.append(
                    _write_series(branch, diagram.parameter, writer, folder / f"branch_{index}.pvd")
                )
                bar.update()
        files += _write_modes(diagram, writer, folder)
    return files


def _write_modes(diagram: Diagram, writer: FieldWriter, folder: Path) -> Iterator[Path]:
    """They are numbered as the rows of points.csv are."""
    for stale in folder.glob("mode_[0-9]*.vtu"):
        stale.unlink()
    for index, point in enumerate(diagram.points):
        if (mode := diagram.branches[point.branches[0]]._mode(point.index)) is not None:
            yield writer.write(
                mode, folder / f"mode_{index}.vtu", {diagram.parameter: point.parameter}
            )


def _branch_rows(diagram: Diagram) -> Iterator[Sequence]:
    names, columns = zip(*diagram.columns(), strict=True)
    yield list(map(spreadsheet_text, names))
    yield from zip(*(column.tolist() for column in columns), strict=True)


def _point_rows(diagram: Diagram) -> Iterator[Sequence]:
    fixed = ["integral", "largest", "multiplicity", "frequency"]
    names = ["kind", diagram.parameter, "branch", "point", *fixed, *diagram.settings["functionals"]]
    yield list(map(spreadsheet_text, [*names, "error"]))
    for point in diagram.points:
        place = [point.kind, point.parameter, point.branches[0], point.index]
        measures = [*(getattr(point, name) for name in fixed), *point.functionals.values()]
        yield [*place, *measures, point.error]


def _write_series(branch: Branch, parameter: str, writer: FieldWriter, path: Path) -> Path:
    """Time is the number of the point, since the parameter turns back at folds."""
    folder = writable_folder(path.with_suffix(""))
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(root, "Collection")
    for index in range(len(branch)):
        numbers = {parameter: branch.parameter[index], "unstable": branch.unstable[index]}
        piece = writer.write(branch.values(index), folder / f"point_{index:04d}.vtu", numbers)
        name = f"{folder.name}/{piece.name}"
        ElementTree.SubElement(collection, "DataSet", timestep=str(index), part="0", file=name)
    ElementTree.indent(root)
    with atomically(path) as file:
        ElementTree.ElementTree(root).write(file, "utf-8", xml_declaration=True)
    return path
