"""The refined values of a stored search or diagram, in the format of docs/refine.md."""

import hashlib
import json
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from .._files import atomically
from .._tables import Table, number
from ..branches.branch import SpecialPoint
from ..branches.diagram import Diagram
from ..results.solution import Solution
from ..search.result import SearchResult
from .result import Refinement, shown, shown_error
from .target import NOUNS

FILE, _VERSION = "refined.json", 1


@dataclass(frozen=True)
class Entry:
    """What is kept of a `Refinement`, after what was asked for."""

    subject: str  # a mark of the field, since a longer search may rename its solutions
    measure: str
    tolerance: float
    max_unknowns: int | None
    value: float
    error: float | None  # None where it is infinite, which JSON cannot say
    converged: bool
    unknowns: int
    sentences: list[str]

    def __post_init__(self) -> None:
        kinds = {"subject": str, "measure": str, "tolerance": float, "max_unknowns": int | None}
        kinds |= {"value": float, "error": float | None, "converged": bool, "unknowns": int}
        texts = self.sentences if isinstance(self.sentences, list) else [None]
        if not all(isinstance(getattr(self, name), kind) for name, kind in kinds.items()) or not (
            texts and all(isinstance(text, str) for text in texts)
        ):
            raise TypeError("an entry of the wrong type")

    @classmethod
    def of(cls, mark: str, tolerance: float, most: int | None, result: Refinement) -> "Entry":
        error = result.error if result.error < np.inf else None
        outcome = result.value, error, result.converged, result.unknowns
        return cls(mark, result.measure, tolerance, most, *outcome, [result.reason, *result.notes])


def subjects_of(result: Diagram | SearchResult) -> dict[str, Solution | SpecialPoint]:
    """By the names that --only takes: a solution's own, or a point's place in its table."""
    if isinstance(result, Diagram):
        return {str(index): point for index, point in enumerate(result.points)}
    return {solution.name: solution for solution in result.solutions if solution.kept}


def mark_of(subject: Solution | SpecialPoint) -> str:
    numbers = [*subject.scalars.values(), getattr(subject, "parameter", 0)]
    return hashlib.sha256(np.append(subject.values, numbers).astype("<f8").tobytes()).hexdigest()


def read_entries(folder: Path) -> list[Entry]:
    if not (path := folder / FILE).exists():
        return []
    try:
        stored = json.loads(path.read_bytes())
        if not (version := stored["format_version"]) > _VERSION:
            return [Entry(**entry) for entry in stored["entries"]]
    except (ValueError, KeyError, TypeError):
        raise ValueError(
            f"{path} is damaged. Delete it, and run the command refine again."
        ) from None
    raise ValueError(
        f"{path} has format version {version}, and this release reads up to {_VERSION}. Upgrade "
        "adaptive_newton_fem."
    )


def add_entry(folder: Path, entry: Entry) -> None:
    """It takes the place of an earlier one for the same number."""
    key = entry.subject, entry.measure
    entries = [one for one in read_entries(folder) if (one.subject, one.measure) != key] + [entry]
    stored = {"format_version": _VERSION, "entries": [*map(asdict, entries)]}
    with atomically(folder / FILE) as file:
        file.write(json.dumps(stored, indent=2, ensure_ascii=False).encode() + b"\n")


def refined_tables(folder: Path, result: Diagram | SearchResult) -> list[Table]:
    """A table of the folder's entries that belong to this result, if there are any."""
    entries, rows, sentences = read_entries(folder), [], dict[str, list[str]]()
    for name, subject in subjects_of(result).items() if entries else ():
        if isinstance(subject, SpecialPoint):
            name = f"{name}: {NOUNS[subject.kind]} at {number(subject.parameter)}"
        mark = mark_of(subject)
        for entry in (one for one in entries if one.subject == mark):
            error = np.inf if entry.error is None else entry.error
            value = "" if entry.error is None else shown(entry.value, error)
            cells = value, shown_error(error), f"{entry.unknowns:,}"
            rows.append([name, entry.measure, *cells, "yes" if entry.converged else "no"])
            for sentence in entry.sentences[entry.converged :]:
                sentences.setdefault(sentence, []).append(name.partition(": ")[0])
    header = ["", "measure", "value", "error", "unknowns", "converged"]
    remarks = [f"{', '.join(dict.fromkeys(names))}: {text}" for text, names in sentences.items()]
    return [Table("The PDE's own values, by refinement", header, rows, remarks)] * bool(rows)
