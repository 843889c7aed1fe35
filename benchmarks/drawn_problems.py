"""Seeded draws of a problem with its units, guess, linear solver and options, and a check of them.

    case = draw(7)
    solved = outcome(case, NonlinearProblem).claimed and confirmed(case)

Nothing here uses the package. All three calls are collective on COMM_WORLD. The guesses and the
check work on a serial copy of the problem, so they do not depend on the number of ranks.
"""

from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
import scipy.sparse as sparse
import ufl
from dolfinx import fem
from drawn_models import Model, Random, decades, pick, weighted
from petsc4py import PETSc
from scipy.sparse.linalg import splu
from user_problems import COMM

_prefixes = (f"drawn{index}_" for index in count())

# Newton's method in SciPy, for the guesses and the check

# The largest correction of a solution, beside its field. It is 100 times the solvers' defaults.
_TOLERANCE = 1e-6
# A field counts as this large, in its own unit. The floor serves fields that are zero. The ceiling
# stops an iterate that has run away along a null space from excusing any error.
_LEAST_SIZE, _GREATEST_SIZE = 1e-3, 1e3
_ROUNDING = 100 * np.finfo(float).eps


class Correction(NamedTuple):
    step: np.ndarray
    is_rounding: bool
    """Whether each row of the residual is at the rounding error of its terms."""
    is_balanced: bool
    """Whether the step accounts for the residual, which a null space can prevent."""


class Equations:
    """A serial model as functions of the whole vector."""

    def __init__(self, model: Model) -> None:
        self.model, fields = model, model.fields
        forms = model.F if model.is_list else [model.F]
        self._F = fem.form(forms)
        self._J = fem.form([[ufl.derivative(F, u) for u in model.functions] for F in forms])
        second = model.functions[0].x.array.size * model.is_list
        self._order = model.gathered([f.entries + second * i for i, f in enumerate(fields)])
        self.labels = model.gathered([np.full(f.entries.size, i) for i, f in enumerate(fields)])
        self.units = model.evaluate([1.0] * len(fields))
        self.fixed = np.isfinite(self.with_boundary_values(np.full(self.units.size, np.nan)))

    def with_boundary_values(self, x: np.ndarray) -> np.ndarray:
        self.model.write(x)
        for bc, (u, _, _) in zip(self.model.bcs, self.model.boundary_data, strict=True):
            bc.set(u.x.array)
        return self.model.read()

    def residual(self, x: np.ndarray) -> np.ndarray:
        self.model.write(x)
        return np.concatenate([fem.assemble_vector(F).array for F in self._F])[self._order]

    def jacobian(self, x: np.ndarray, forms: list | None = None) -> sparse.csr_array:
        self.model.write(x)
        blocks = [[fem.assemble_matrix(J).to_scipy() for J in row] for row in forms or self._J]
        return sparse.block_array(blocks, format="csr")[self._order][:, self._order]

    def residual_norm(self, x: np.ndarray, J: ufl.Form | None) -> float:
        """‖F‖ as DOLFINx defines it, which lifts unmet Dirichlet values with the Jacobian given."""
        unmet, r = x - self.with_boundary_values(x), self.residual(x)
        if unmet.any():
            r -= self.jacobian(x, None if J is None else [[fem.form(J)]]) @ unmet
        return float(np.linalg.norm(np.where(self.fixed, unmet, r)))

    def sizes(self, x: np.ndarray) -> np.ndarray:
        """For each entry, the size of its field."""
        largest = np.zeros(self.labels.max() + 1)
        np.maximum.at(largest, self.labels, abs(x / self.units))
        return self.units * np.clip(largest, _LEAST_SIZE, _GREATEST_SIZE)[self.labels]

    def correction(self, x: np.ndarray) -> Correction | None:
        """The Newton step at an x that meets the Dirichlet values, or None if it is not finite."""
        free, step = ~self.fixed, np.zeros_like(x)
        r = self.residual(x)[free]
        if not r.any():
            return Correction(step, True, True)
        A, sizes = self.jacobian(x)[free], self.sizes(x)
        terms, reach = abs(A) @ np.minimum(abs(x), sizes), abs(A) @ sizes
        # Scaling the rows and the columns takes all units out of the choice of pivots.
        rows = 1 / np.where(reach > 0, reach, 1)
        scaled = sparse.diags_array(rows) @ A[:, free] @ sparse.diags_array(sizes[free])
        if not (np.isfinite(rows * r).all() and np.isfinite(scaled.data).all()):
            return None
        step[free] = -sizes[free] * _least_squares(scaled.tocsc(), rows * r)
        is_balanced = (abs(r + A @ step) <= 1e-11 * reach).all()
        return Correction(step, (abs(r) <= _ROUNDING * terms).all(), is_balanced)

    def solution(self, load: float) -> np.ndarray | None:
        """A solution by load steps and plain Newton, if that is soon found."""
        x = self.model.evaluate(self.model.good_start or self.model.rest)
        reached, stride = 0.0, 1.0
        for _ in range(8):
            share = min(reached + stride, 1.0)
            self.model.set_load(share * load)
            if (found := self._newton(self.with_boundary_values(x))) is None:
                stride /= 4
            else:
                x, reached, stride = found, share, 2 * stride
            if reached == 1:
                break
        self.model.set_load(self.model.load_factor)
        return x if reached == 1 else None

    def _newton(self, x: np.ndarray) -> np.ndarray | None:
        for _ in range(16):
            if (correction := self.correction(x)) is None:
                return None
            x = x + correction.step
            if (abs(correction.step) <= 1e-9 * self.sizes(x)).all():
                return x if correction.is_balanced else None
            if abs(x / self.units).max() > 1e6:
                return None
        return None


def _least_squares(A: sparse.csc_array, b: np.ndarray) -> np.ndarray:
    """Solve with a matrix whose rows are of size 1, leaving out its null space."""
    with suppress(RuntimeError):
        factors = splu(A)
        if abs(factors.U.diagonal()).min() > 1e-10:
            return factors.solve(b)
    # This is Tikhonov's method, in the form that does not square the condition number.
    shift = 1e-12 * sparse.eye_array(b.size)
    both = sparse.block_array([[shift, A], [A.T, -shift]], format="csc")
    return splu(both).solve(np.concatenate([b, 0 * b]))[b.size :]


# Guesses and options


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


def _linear_options(random: Random, model: Model) -> dict[str, Any]:
    is_whole, has_fields = model.kind != "nest", len(model.fields) > 1
    has_diagonal = is_whole and not model.is_saddle
    is_definite = model.is_symmetric and model.sign > 0
    weights = {
        "lu": 4 * is_whole * (0.2 if model.is_saddle else 1),
        "mumps": 4,
        "mumps with null pivots": 1.5,
        "cholesky": is_definite,
        "ilu": 1.5 * has_diagonal,
        "jacobi": is_definite,
        "gamg": 1.5 * has_diagonal,
        "fieldsplit": 4 * has_fields,
        "default": 1.5 * is_whole * (0.2 if model.is_saddle else 1),
    }
    name = weighted(random, weights)
    if name == "default":
        return {}
    if name in ("lu", "cholesky") or "mumps" in name:
        options = {"ksp_type": "preonly", "pc_type": "cholesky" if name == "cholesky" else "lu"}
        options |= {"pc_factor_mat_solver_type": "mumps"} if "mumps" in name else {}
        options |= {"mat_mumps_icntl_24": 1} if "null" in name else {}
        if random.uniform() < 0.15:
            del options["ksp_type"]
        return options
    uses_cg = name == "jacobi" or (name == "gamg" and is_definite and random.uniform() < 0.5)
    options = {"ksp_type": "cg" if uses_cg else "gmres", "pc_type": name}
    if name == "ilu" and COMM.size > 1:
        options["pc_type"] = "bjacobi"
    if (rtol := pick(random, [None, None, 1e-1, 1e-2, 1e-4, 1e-8, 1e-10, 1e-12])) is not None:
        options["ksp_rtol"] = rtol
    if name == "fieldsplit":
        split = "schur" if model.is_saddle else pick(random, ["additive", "multiplicative"])
        options["pc_fieldsplit_type"] = split
        if model.is_saddle:
            options["pc_fieldsplit_schur_precondition"] = "selfp"
        for i, inner_solver in enumerate(["lu", "jacobi" if model.is_saddle else "lu"]):
            options[f"fieldsplit_{i}_ksp_type"] = "preonly"
            options[f"fieldsplit_{i}_pc_type"] = inner_solver
    return options


# By option: how often a script sets it, and to what.
_SNES_OPTIONS = {
    "snes_type": (0.3, ["newtonls"] * 4 + ["vinewtonrsls"] * 2 + ["vinewtonssls", "newtontr"]),
    "snes_linesearch_type": (0.65, ["none", "basic", "bt"] * 2 + ["cp", "secant", "nleqerr"]),
    "snes_linesearch_damping": (0.07, [0.5, 0.8, 0.9]),
    "snes_rtol": (0.35, [1e-4, 1e-6, 1e-8, 1e-9, 1e-10, 1e-12]),
    "snes_atol": (0.3, [1e-6, 1e-8, 1e-10, 1e-12]),
    "snes_stol": (0.15, [0.0, 1e-4, 1e-6, 1e-10, 1e-12]),
    "snes_max_it": (0.4, [5, 10, 10, 20, 25, 30, 50, 100, 200]),
    "snes_ksp_ew": (0.07, [True]),
    "snes_lag_jacobian": (0.07, [2, 3, 5, -2]),
    "snes_lag_preconditioner": (0.07, [2, 5, -2]),
    "snes_error_if_not_converged": (0.25, [True]),
    "ksp_error_if_not_converged": (0.15, [True]),
    "snes_mf_operator": (0.02, [True]),
}


def _snes_options(random: Random) -> dict[str, Any]:
    drawn = _SNES_OPTIONS.items()
    options = {k: pick(random, values) for k, (often, values) in drawn if random.uniform() < often}
    return {} if random.uniform() < 0.1 else options


# Cases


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
    options = _linear_options(for_linear, model) | _snes_options(for_snes)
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
        if (abs(y - x) > _TOLERANCE * sizes).any():
            return False
        if (correction := equations.correction(y)) is None:
            return False
        if correction.is_rounding:
            return True
        if not correction.is_balanced:
            return False
        y = y + correction.step
        lengths.append(abs(correction.step / sizes).max())
    has_settled = lengths[-1] < max(0.9 * lengths[0], 1e-3 * _TOLERANCE)
    return bool(has_settled and (abs(y - x) <= _TOLERANCE * sizes).all())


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
