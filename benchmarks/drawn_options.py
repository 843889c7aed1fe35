"""Seeded draws of the PETSc options that scripts set."""

from typing import Any

from drawn_models import Model, Random, pick, weighted
from user_problems import COMM


def linear_options(random: Random, model: Model) -> dict[str, Any]:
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


def snes_options(random: Random) -> dict[str, Any]:
    drawn = _SNES_OPTIONS.items()
    options = {k: pick(random, values) for k, (often, values) in drawn if random.uniform() < often}
    return {} if random.uniform() < 0.1 else options
