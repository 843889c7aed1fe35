"""Lanes share registers, and yet each solves its own problem."""

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import fem
from engine_cases import MESHES, everything, left_end
from records import COLUMNS

from adaptive_newton_fem import (
    CorrectedPrediction,
    FixedStep,
    NewtonFlow,
    Prediction,
    Status,
    guesses,
    problems,
    sweep,
)
from adaptive_newton_fem.engines.batched import simd_lanes
from adaptive_newton_fem.engines.batched.compiler import host_target
from adaptive_newton_fem.engines.batched.model import BatchedModel
from adaptive_newton_fem.problems.discrete import DiscreteProblem
from adaptive_newton_fem.problems.spaces import build_space


@pytest.mark.parametrize(
    "rule", [FixedStep(1.0), Prediction(0.1), CorrectedPrediction(), NewtonFlow()]
)
def test_a_record_depends_on_no_neighbour(rule):
    random = np.random.default_rng(1)
    rows = random.uniform([0.05, -1], [0.95, 7], (150, 2))
    rows[::7, 1] = 1e4  # overflows at once
    order = random.permutation(np.flatnonzero(rows[:, 1] < 1e4))[:77]
    whole, part = (
        sweep(problems.bratu(20), guesses.Hats.at(chosen), step=rule, engine="batched")
        for chosen in (rows, rows[order])
    )
    assert (whole.status[::7] == Status.NON_FINITE).all()
    assert 10 < part.converged.sum() < 77
    for column in COLUMNS[:-1]:
        np.testing.assert_array_equal(getattr(whole, column)[order], getattr(part, column))


@pytest.mark.parametrize("rule", [FixedStep(1.0), FixedStep(0.5), Prediction(0.1)])
def test_lanes_wait_for_a_full_register_and_lose_nothing_by_it(rule, monkeypatch):
    rows = np.random.default_rng(3).uniform([0.05, -1], [0.95, 5], (29, 2))
    counts, linearise = [], simd_lanes.SimdLanes.linearise

    def counting(lanes, active):
        counts.append(active.sum())
        return linearise(lanes, active)

    def solved(chosen):
        hats = guesses.Hats.at(chosen)
        return sweep(problems.bratu(600), hats, step=rule, max_iterations=60, engine="batched")

    with monkeypatch.context() as patch:
        patch.setattr(simd_lanes.SimdLanes, "linearise", counting)
        together = solved(rows)
    width = host_target().lanes
    assert all(count < width or count % width == 0 for count in counts)
    assert together.converged.sum() > 10
    for index, row in enumerate(rows):
        alone = solved([row])
        for column in COLUMNS[:-1]:
            np.testing.assert_equal(getattr(together, column)[index], getattr(alone, column)[0])


def test_trials_and_balances_in_scattered_lanes_match_dense_algebra():
    problem = problems.Problem(mesh=MESHES["triangles"], residual=everything, bcs=left_end)
    discrete = DiscreteProblem(problem, build_space(problem, MPI.COMM_SELF))
    free, dofs = np.isnan(discrete.prescribed), np.argsort(discrete.positions)

    def assembled(x):
        discrete.assign(x)
        F = fem.assemble_vector(discrete.residual).array[dofs]
        J = fem.assemble_matrix(discrete.jacobian).to_dense()[dofs][:, dofs]
        return np.where(free, F, x - discrete.prescribed), np.where(
            free[:, None], J, np.eye(x.size)
        )

    random = np.random.default_rng(2)
    lanes = simd_lanes.SimdLanes(BatchedModel(discrete), True, 16)
    chosen, t = random.permutation(lanes.count)[:11], random.random(11)
    fields, changes = random.random((2, 11, discrete.size))
    active = np.isin(np.arange(lanes.count), chosen)
    lanes.load(chosen, fields)
    lanes.linearise(active)
    balances = lanes.balance(chosen, changes)
    lanes.arrays["factors"][chosen[:3]] = 0
    sizes = lanes.trial(t, False, chosen)
    for row in range(11):
        F, J = assembled(fields[row])
        np.testing.assert_allclose(balances[0][row], abs(F), atol=1e-12)
        np.testing.assert_allclose(balances[1][row], abs(J) @ changes[row])
        moved, _ = assembled(fields[row] - t[row] * np.linalg.solve(J, F))
        correction = np.linalg.solve(J, (1 - t[row]) * F - moved)
        tolerance = 1e-9 if row < 3 else 1e-4
        assert sizes.largest[row] == pytest.approx(abs(correction).max(), rel=tolerance)
        assert sizes.residual[row] == pytest.approx(np.linalg.norm(moved))
