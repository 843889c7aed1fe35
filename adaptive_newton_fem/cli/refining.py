"""The command `refine`."""

from argparse import Namespace
from pathlib import Path

from mpi4py import MPI

from .._checks import positive_number
from .._parallel import failing_together, on_root, say
from .._teams import Teams
from ..branches.diagram import Diagram
from ..branches.storage import MANIFEST as DIAGRAM_MANIFEST
from ..branches.storage import load_branches
from ..problems.building import at_values_of, built_in_each_team
from ..problems.description import Problem
from ..refinement.refine import refine
from ..refinement.store import Entry, add_entry, mark_of, read_entries, subjects_of
from ..refinement.target import Target
from ..results.folder import StoredRun, held_folder
from ..search.result import SearchResult
from ..search.store import KIND, load_solutions
from .loading import named_problem
from .reporting import report

_WORLD = MPI.COMM_WORLD


def refine_stored(flags: Namespace) -> None:
    """Each value is stored as it is found, so the same command resumes. Collective."""
    with failing_together(_WORLD):
        positive_number("--tolerance", flags.tolerance, at_most=1)
        problem, _ = named_problem(flags.problem, flags)
        if not isinstance(problem, Problem):
            raise TypeError(f"{flags.problem} is a System, which has no mesh to refine.")
        result = _stored(flags.out.expanduser(), problem)
        subjects = subjects_of(result)
        for name in set(flags.only or ()) - subjects.keys():
            raise ValueError(f"--only takes any of {', '.join(subjects)}, and not {name!r}.")
        if not subjects:
            raise ValueError(f"{flags.out} holds no solution or special point to refine.")
        chosen = {name: subjects[name] for name in flags.only or subjects}
        measures = [Target.of(problem, one, flags.measure).measure for one in chosen.values()]
    with held_folder(flags.out, _WORLD) as folder:
        assert folder is not None
        done = on_root(_WORLD, lambda: read_entries(folder))
        asked = flags.tolerance, flags.max_unknowns
        for (name, subject), measure in zip(chosen.items(), measures, strict=True):
            key = mark_of(subject), measure, *asked
            if any(key == (e.subject, e.measure, e.tolerance, e.max_unknowns) for e in done):
                continue
            found = refine(problem, subject, asked[0], measure, max_unknowns=asked[1])
            say(_WORLD, f"{name}, {found._headline()}")
            with failing_together(_WORLD):
                if _WORLD.rank == 0:
                    add_entry(folder, Entry.of(key[0], *asked, found))
        report(lambda: result, flags.out, flags)


def _stored(folder: Path, problem: Problem) -> Diagram | SearchResult:
    """It must be this problem's, at the values of the parameters that it has stored."""
    if (folder / DIAGRAM_MANIFEST).exists():
        return load_branches(folder, at_values_of(problem, load_branches(folder)))
    if not (folder / KIND.manifest).exists():
        raise FileNotFoundError(
            f"{folder} holds no search or diagram. Give the --out of `solutions` or `branches`."
        )
    found, alone = load_solutions(folder), Teams(MPI.COMM_SELF, 1)
    built = built_in_each_team(at_values_of(problem, found), alone, lambda own: own)
    StoredRun(folder, KIND).require_identity(built.identity(), built.settings())
    return found
