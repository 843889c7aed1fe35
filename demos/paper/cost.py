"""Fidelity against cost, for the two adaptive rules and for PETSc's own methods."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, ScalarFormatter
from tqdm import tqdm

from adaptive_newton_fem import (
    AdaptiveNonlinearProblem,
    CorrectedPrediction,
    NewtonFlow,
    Prediction,
    SweepResult,
    fidelity,
    trajectories,
)

from . import tables
from .session import WORLD, Session

_TAUS, _THETAS = (0.01, 0.03, 0.1, 0.3, 1, 3), (0.05, 0.1, 0.15, 0.25, 0.5)
_PEERS = {"none": "s", "bt": "D", "cp": "v", "secant": "P", "nleqerr": "X", "newtontr": "*"}
_DROP_IN = "drop-in"  # our solver with `step` omitted, one for all the guesses


class Point(NamedTuple):
    factorisations: float  # the mean over the faithful guesses
    fidelity: float  # in %


def fidelity_against_cost(session: Session) -> None:
    cases = {
        "interval": tables.CUBIC_INTERVAL,
        "bratu": tables.BRATU,
        "square": tables.square(16, 1200),
    }
    points = {}
    for key, table in cases.items():
        rows = table.guesses.parameters[:]
        if not session.full:
            rows = np.random.default_rng(0).permutation(rows)[: 400 if key == "square" else 1500]
        points[f"{table.problem.name}, {len(rows):,} guesses"] = _points(session, key, table, rows)
    methods = next(iter(points.values()))
    rows = [
        [
            method,
            *(
                f"{p[method].fidelity:.2f} ({p[method].factorisations:.1f})"
                for p in points.values()
            ),
        ]
        for method in methods
    ]
    session.table("table", "Fidelity in % (mean factorisations).", [["method", *points], *rows])
    session.figure("cost", lambda: _figure(points))


def _points(session: Session, key: str, table: tables.Table, rows: np.ndarray) -> dict[str, Point]:
    rules = {f"tau-{tau}": Prediction(tau) for tau in _TAUS}
    rules |= {f"theta-{theta}": CorrectedPrediction(theta) for theta in _THETAS}
    sweeps = session.sweeps(key, table.problem, table.at(rows), rules | {"flow": NewtonFlow()})
    flow, points = sweeps.pop(f"{key}-flow"), {}
    names = [f"τ = {tau:g}" for tau in _TAUS] + [f"θ = {theta:g}" for theta in _THETAS]
    for name, result in zip(names, sweeps.values(), strict=True):
        found = fidelity(result, flow)
        points[name] = Point(result.iterations[found.faithful].mean(), 100 * found.share)
    for peer, mine in _peer_runs(table, flow):
        iterations = np.concatenate(WORLD.allgather(mine))
        points[peer] = Point(iterations.mean(), 100 * len(iterations) / flow.converged.sum())
    return points


def _peer_runs(table: tables.Table, flow: SweepResult) -> Iterator[tuple[str, list[int]]]:
    """For the drop-in solver and PETSc's methods, the iterations of this rank's faithful ones."""
    mine = np.flatnonzero(flow.converged)[WORLD.rank :: WORLD.size]
    paths = trajectories(table.problem, table.at(flow.parameters[mine]), max_iterations=1)
    u = flow.solutions[0].function()
    space, topology = u.function_space, u.function_space.mesh.topology
    starts = [path.function(0).x.array.copy() for path in paths]
    targets = [solution.function().x.array for solution in flow.solutions]
    topology.create_connectivity(topology.dim - 1, topology.dim)
    facets = mesh.exterior_facet_indices(topology)
    bc = fem.dirichletbc(0.0, fem.locate_dofs_topological(space, topology.dim - 1, facets), space)
    residual = table.problem.residual(u, ufl.TestFunction(space))
    F, J = fem.form([residual, ufl.derivative(residual, u)], jit_comm=WORLD)

    for peer in [_DROP_IN, *_PEERS]:
        kind, options = AdaptiveNonlinearProblem, {"ksp_type": "preonly", "pc_type": "lu"}
        if peer != _DROP_IN:
            kind = NonlinearProblem
            options |= {"snes_type" if peer == "newtontr" else "snes_linesearch_type": peer}
            options |= {"snes_max_it": 200, "snes_divergence_tolerance": "unlimited"}
        make = partial(kind, F, u, J=J, bcs=[bc], petsc_options_prefix=f"{peer}_")
        problem, iterations = make(petsc_options=options), []
        bar = tqdm(mine, desc=peer, delay=2, mininterval=1, disable=WORLD.rank > 0)
        for index, start in zip(bar, starts, strict=True):
            u.x.array[:] = start
            problem.solve()
            arrived = np.allclose(u.x.array, targets[flow.solution[index]], atol=1e-3)
            if problem.solver.getConvergedReason() > 0:
                iterations += [problem.solver.getIterationNumber()] * arrived
            elif peer != _DROP_IN:
                # After an overflow, some of PETSc's line searches fail every later solve too.
                problem = make(petsc_options=options)
        yield peer, iterations


def _figure(points: dict[str, dict[str, Point]]) -> Figure:
    figure = Figure(figsize=(12, 4.8), layout="constrained")
    for panel, (title, methods) in zip(
        figure.subplots(1, 3, sharey=True), points.items(), strict=True
    ):
        curves = {
            "τ": ("the paper's rule, by τ", "#7B3294"),
            "θ": ("corrected rule, by θ", "#008837"),
        }
        for symbol, (label, colour) in curves.items():
            curve = {name[4:]: point for name, point in methods.items() if name[0] == symbol}
            panel.plot(*np.transpose(list(curve.values())), "o-", color=colour, ms=4, label=label)
            for value in (min(curve, key=float), max(curve, key=float)):
                offset = {"xytext": (0, 6 if symbol == "θ" else -12), "textcoords": "offset points"}
                panel.annotate(
                    value, curve[value], color=colour, ha="center", size="small", **offset
                )
        panel.plot(*methods[_DROP_IN], "^", mfc="#E66101", mec="black", ms=8, label="our drop-in")
        for peer, marker in _PEERS.items():
            panel.plot(*methods[peer], marker, mfc="0.7", mec="black", ms=7, label=f"PETSc {peer}")
        panel.set(title=title, xlabel="mean factorisations", xscale="log")
        panel.set_xticks([2, 5, 10, 20, 50, 100])
        panel.xaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
        panel.grid(color="0.9")
    figure.axes[0].set(ylabel="fidelity to the Newton flow, %", ylim=(None, 104))
    figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return figure
