"""The report on a search for solutions."""

import numpy as np

from .._tables import table_of
from ..refinement.store import refined_tables
from ..results.catalogue import titled
from ..search.result import SearchResult
from .folder import Folder
from .gallery import MOST_PICTURED, PICTURED
from .maps import discovery_figure
from .paraview import FieldWriter
from .tables import write_frame


def write_search(found: SearchResult, folder: Folder, solution_files: int) -> None:
    solutions = found.solutions
    folder.write_summary([table_of(found), *refined_tables(folder.place, found)])
    write_frame(found.to_pandas(), folder.path("solutions.csv"))
    pictured = solutions[: min(max(solution_files, PICTURED), MOST_PICTURED)]
    folder.write_gallery(pictured, len(solutions), groups=found.groups)
    if solutions.layout is not None:
        writer = FieldWriter(solutions.layout, folder.parts)
        folder.write_fields(writer, solutions[:solution_files], len(solutions))

    found_at = np.array([solution.first_guess + 1 for solution in solutions], int)
    figure = discovery_figure(titled(found.settings), found_at, found.tried)
    figure.savefig(folder.path("search.png"))
    counts = np.argsort(np.argsort(found_at, kind="stable")) + 1
    steps = {
        "x": [1, *sorted(found_at.tolist()), found.tried],
        "ys": [[*range(len(solutions) + 1), len(solutions)]],
        "mode": "lines",
        "line": {"shape": "hv", "color": "#666666", "width": 1},
    }
    dots = {
        "x": found_at[: len(pictured)].tolist(),
        "ys": [counts[: len(pictured)].tolist()],
        "customdata": list(range(len(pictured))),
        "mode": "markers",
        "marker": {"color": "#0072B2", "size": 8},
    }
    folder.page.data["galleryFirst"] = True
    folder.page.data["curves"] = {
        "title": "The search",
        "across": "guesses tried",
        "quantities": ["solutions found"],
        "height": 320,
        "traces": [trace | {"showlegend": False} for trace in (steps, dots)],
    }
