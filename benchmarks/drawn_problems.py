"""Seeded draws of a problem with its units, guess, linear solver and options, and a check of them.

    case = draw(7)
    solved = outcome(case, NonlinearProblem).claimed and confirmed(case)

Nothing here uses the package. All three calls are collective on COMM_WORLD. The guesses and the
check work on a serial copy of the problem, so they do not depend on the number of ranks.
"""

from dataclasses import dataclass
from itertools import count
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
from drawn_equations import TOLERANCE, Equations
from drawn_models import Model, Random, decades, pick, weighted
from drawn_options import linear_options, snes_options
from petsc4py import PETSc
from user_problems import COMM

_prefixes = (f"drawn{index}_" for index in count())


def _guess(random: Random, equations: Equations) -> tuple[str, np.ndarray]:
    model, fields = equations.model, equations.model.fields
    weights = {"zero": 2, "rest": 2, "constant": 1.5, "smooth": 2, "noisy": 1}
    name = weighted(random, weights | {"solution": 1, "nearby load": 3})
    size = model.typical_size * decades(random, 0.03, 10)
    meets_boundary, x = random.uniform() < 0.4, model.evaluate(model.rest)

    def waves(x: np.ndarray) -> np.ndarray:
        a, b, phase = random.normal(size=(3, 4, 1))
        return size * np.cos(3 * a * x[0] + 3 * b * x[1] + 3 * phase).sum(axis=0) / 2

    if name == "zero":
        x = 0 * x
    elif name == "constant":
        x = model.evaluate([size * pick(random, [1, 1, -1]) for _ in fields])
    elif name == "smooth":
        x += model.evaluate([waves] * len(fields))
    elif name == "noisy":
        x += 0.3 * size * equations.units * random.uniform(-1, 1, x.size)
    elif name != "rest":
        change = decades(random, 1e-4, 0.5) * pick(random, [-1, -1, 1]) * (name != "solution")
        found = equations.solution(model.load_factor + change)
        name, x = ("rest", x) if found is None else (name, found)
    if meets_boundary and model.bcs:
        return f"{name} with boundary values", equations.with_boundary_values(x)
    return name, x


@dataclass
class Case:
    """A draw. `options` go to the solver's class, and `database` into PETSc's own options."""

    seed: int
    model: Model
    equations: Equations
    guess_name: str
    guess: np.ndarray
    is_picard: bool
    options: dict[str, Any]
    database: dict[str, Any]

    def __str__(self) -> str:
        model = self.model
        parts = [model.family + " at load 0" * (model.load_factor == 0), f"from {self.guess_name}"]
        parts += ["in units"] * model.has_units + ["Picard"] * self.is_picard
        parts += [f"list of kind {model.kind}"] * model.is_list
        options = (self.options | self.database).items()
        return ", ".join(parts + [f"{k}={v}" for k, v in options if "fieldsplit_" not in k])

    def details(self) -> str:
        model = self.model
        numbers = [
            f"{name} {value:.3g}" if isinstance(value, float) else f"{name} {value}"
            for name, value in model.drawn.items()
        ]
        fields = " ".join(f"{field.unit:.1e}" for field in model.fields)
        equations = " ".join(f"{unit:.1e}" for unit in model.equation_units)
        return (
            f"Seed {self.seed}: {self}\n{self.guess.size} unknowns, {', '.join(numbers)}\n"
            f"Units: fields {fields}, equations {equations}, length {model.length:.1e}\n"
            f"petsc_options: {self.options}\nIn PETSc's database: {self.database}"
        )


def draw(seed: int) -> Case:
    """The case of this seed, with its unknown at the guess."""
    model = Model(seed, COMM)
    equations = Equations(model if COMM.size == 1 else Model(seed, MPI.COMM_SELF))
    for_guess, for_linear, for_snes = (np.random.default_rng([seed, i]) for i in (1, 2, 3))
    with np.errstate(all="ignore"):
        guess_name, guess = _guess(for_guess, equations)
    # The ranks may differ in rounding, and ghosts must equal their owners.
    guess_name, guess = COMM.bcast((guess_name, guess))
    model.write(guess)
    options = linear_options(for_linear, model) | snes_options(for_snes)
    is_picard = for_snes.uniform() < 0.2 and model.picard is not None
    # The parent class drops its options before inner solvers read them. Not all scripts know that.
    inner_options = ("fieldsplit_", "mat_") if for_linear.uniform() < 0.7 else ()
    database = {k: options.pop(k) for k in list(options) if k.startswith(inner_options)}
    return Case(seed, model, equations, guess_name, guess, is_picard, options, database)


class Outcome(NamedTuple):
    claimed: bool
    iterations: int
    raised: str | None
    """The exception, in one line."""
    reason: str
    problem: Any
    """None if the class refused its arguments."""


_REASONS = {v: k for k, v in vars(PETSc.SNES.ConvergedReason).items() if k.isupper()}


def outcome(case: Case, solver_class: type, more_options: dict | None = None) -> Outcome:
    """Solve from the guess. The unknown stays where the solver leaves it, for `confirmed`."""
    model, prefix, problem, raised = case.model, next(_prefixes), None, None
    model.write(case.guess)
    database = PETSc.Options(prefix)
    for name, value in case.database.items():
        database[name] = value
    try:
        problem = solver_class(
            model.F,
            model.functions if model.is_list else model.functions[0],
            bcs=model.bcs,
            J=model.picard if case.is_picard else None,
            kind=model.kind,
            petsc_options_prefix=prefix,
            petsc_options=case.options | (more_options or {}),
        )
        if case.options.get("pc_type") == "fieldsplit":
            problem.solver.getKSP().getPC().setFieldSplitIS(*_splits(model, problem.A))
        problem.solve()
    except Exception as error:
        # PETSc's message ends with the cause, after a traceback.
        last_line = str(error.__cause__ or error).strip().rpartition("\n")[2]
        raised = f"{type(error).__name__}: {last_line}"
    for name in case.database:
        del database[name]
    if problem is None:
        return Outcome(False, 0, raised, "REFUSED", None)
    reason, iterations = problem.solver.getConvergedReason(), problem.solver.getIterationNumber()
    name = _REASONS.get(reason, str(reason)) if reason else "NO_REASON"
    # Where one of PETSc's methods has run, our result may withdraw its claim.
    claimed = reason > 0 and raised is None
    if claimed and hasattr(problem, "result"):
        claimed = problem.result.converged
    return Outcome(claimed, iterations, raised, name, problem)


def _splits(model: Model, A: PETSc.Mat) -> list[tuple[str, PETSc.IS]]:
    if model.kind == "nest":
        return [(str(i), rows) for i, rows in enumerate(A.getNestISs()[0])]
    splits, start = [], A.getOwnershipRange()[0]
    for i, field in enumerate(model.fields):
        dofmap = field.function.function_space.dofmap
        owned = dofmap.index_map.size_local * dofmap.index_map_bs
        rows = start + np.sort(field.entries[field.entries < owned])
        splits.append((str(i), PETSc.IS().createGeneral(rows.astype(PETSc.IntType), A.comm)))
        start += owned * model.is_list
    return splits


def confirmed(case: Case) -> bool:
    """Whether the unknown, as it stands, is a solution."""
    return evidence(case) is not None


def evidence(case: Case) -> str | None:
    """Why the unknown counts as a solution: "root", or the name of a tolerance that the options
    set and that it meets. PETSc's default tolerances do not count. None if it is no solution."""
    x = case.model.read()
    if not np.isfinite(x).all():
        return None
    with np.errstate(all="ignore"):
        found = "root" if _is_root(case, x) else _tolerance_met(case, x)
    case.model.write(x)
    return COMM.bcast(found)


def _is_root(case: Case, x: np.ndarray) -> bool:
    """Whether Newton's method stays by x, and converges there.

    One small step is not enough. Beside a pole, or under a stiff penalty that should let go, the
    first step is small and the next ones grow.
    """
    equations = case.equations
    sizes = equations.sizes(x)
    if case.model.load_factor == 0:
        # The solution may be zero, and then only the guess says what is small.
        sizes = np.maximum(sizes, equations.sizes(case.guess))
    y, lengths = equations.with_boundary_values(x), []
    for _ in range(4):
        if (abs(y - x) > TOLERANCE * sizes).any():
            return False
        if (correction := equations.correction(y)) is None:
            return False
        if correction.is_rounding:
            return True
        if not correction.is_balanced:
            return False
        y = y + correction.step
        lengths.append(abs(correction.step / sizes).max())
    has_settled = lengths[-1] < max(0.9 * lengths[0], 1e-3 * TOLERANCE)
    return bool(has_settled and (abs(y - x) <= TOLERANCE * sizes).all())


def _tolerance_met(case: Case, x: np.ndarray) -> str | None:
    equations, options = case.equations, case.options
    J = equations.model.picard if case.is_picard else None
    # The margin covers sums that are taken in another order.
    norm = 0.99 * equations.residual_norm(x, J)
    if norm < options.get("snes_atol", 0):
        return "snes_atol"
    first = equations.residual_norm(case.guess, J)
    if np.isfinite(first) and norm <= options.get("snes_rtol", -1) * first:
        return "snes_rtol"
    y = equations.with_boundary_values(x)
    if options.get("snes_stol") and (correction := equations.correction(y)):
        step = y + correction.step - x
        shares = [np.linalg.norm(step, p) / np.linalg.norm(x, p) for p in (2, np.inf)]
        # Beside a pressure that has drifted, any step of the velocity is short.
        in_each_field = (abs(step) <= options["snes_stol"] ** 0.5 * equations.sizes(x)).all()
        if correction.is_balanced and in_each_field and min(shares) <= options["snes_stol"]:
            return "snes_stol"
    return None
