"""Factors in single precision change no outcome."""

import json
from dataclasses import replace

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from many_solutions import sudden_expansion
from sweep_cases import hill_rows
from ufl import dx, grad, inner

from adaptive_newton_fem import CorrectedPrediction, FixedStep, Prediction, guesses, problems, sweep
from adaptive_newton_fem.engines.batched.simd_lanes import SimdLanes
from adaptive_newton_fem.results.catalogue import common_labels, relabelled

SQUARE, HILLS = problems.cubic_square(16), guesses.Hills.at(hill_rows(600))
RULES = [Prediction(0.1), CorrectedPrediction()]


@pytest.fixture
def in_single(monkeypatch):
    """For each update, whether its factors were in single precision."""
    seen, linearise = [], SimdLanes.linearise

    def watched(self, active):
        measures = linearise(self, active)
        seen.extend(self.arrays["factors"][active] == self._library.SINGLE)
        return measures

    monkeypatch.setattr(SimdLanes, "linearise", watched)
    return seen


def assert_alike(problem, family, rule, in_single, least_share=0.8):
    single = sweep(problem, family, step=rule, engine="batched", max_iterations=40)
    assert np.mean(in_single) >= least_share
    in_single.clear()
    double = sweep(
        problem, family, step=rule, engine="batched", max_iterations=40, precision="double"
    )
    assert not any(in_single)
    assert double.converged.mean() > 0.8
    first, second = common_labels([single.solutions, double.solutions])
    assert (relabelled(single.solution, first) != relabelled(double.solution, second)).sum() <= 1
    assert (single.iterations == double.iterations).mean() > 0.9
    for one, other in zip(single.solutions[:2], double.solutions[:2], strict=True):
        assert one.values == pytest.approx(other.values, abs=1e-11 * other.largest)


@pytest.mark.parametrize("rule", RULES)
def test_the_main_problem(rule, in_single):
    assert_alike(SQUARE, HILLS, rule, in_single)


def two_fields(small, large):
    """Unsymmetric, with each unknown and each equation in a unit of its own."""

    def residual(w, z, small, large):
        (a, b), (p, q) = (w[0] / small, w[1] / large), (z[0] * large, z[1] * large**2)
        first = inner(grad(a), grad(p)) + (5 * a.dx(0) - 60 * (a - a**3) + b) * p
        return (first + inner(grad(b), grad(q)) + (b**3 - 9 * a - 1) * q) * dx

    problem = problems.Problem(
        mesh=lambda comm: mesh.create_unit_square(comm, 14, 14),
        shape=(2,),
        residual=residual,
        parameters={"small": small, "large": large},
        bcs=0.0,
        norm=lambda w, z, small: w[0] * z[0] / small**2 * dx,
    )

    def hump(x, a):
        height = 16 * a * x[0] * (1 - x[0]) * x[1] * (1 - x[1])
        return [small * height, large * height]

    return problem, guesses.Family(hump, a=np.append(np.linspace(0.7, 3, 20), [-1, -2, -3]))


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(
    ("units", "share"), [((1, 1), 0.8), ((1e-3, 1e30), 0.8), ((1e-40, 1e40), 0)]
)
def test_units_beyond_the_range_of_a_float(rule, units, share, in_single):
    assert_alike(*two_fields(*units), rule, in_single, share)


def test_a_saddle_point(in_single):
    rows = np.random.default_rng(0).uniform(-0.05, 0.05, (24, 6))
    problem = sudden_expansion(10.0, cells=(8, 12))
    assert_alike(problem, guesses.Eigenmodes.at(rows), CorrectedPrediction(), in_single)


def test_a_matrix_too_near_singular_falls_back(in_single):
    def residual(u, v):
        faint = fem.Constant(u.function_space.mesh, 1e-6)
        return (inner(grad(u), grad(v)) + faint * (ufl.sinh(u) - 1) * v) * dx

    problem = replace(SQUARE, residual=residual, bcs=None, norm=None, known={})
    flat = guesses.Family(lambda x, a: a + 0 * x[0], a=np.linspace(-1, 2, 20))
    result = sweep(problem, flat, step=Prediction(0.1), engine="batched")
    assert result.settings["precision"] == "single"
    assert np.mean(in_single) < 0.1
    assert result.integral == pytest.approx(np.arcsinh(1), rel=1e-9)


@pytest.mark.parametrize("precision", ["auto", "double"])
@pytest.mark.parametrize(("cells", "rate"), [(32, 1e-4), (16, 1e-6), (16, 1e-8)])
def test_a_soft_mode_that_the_residual_hardly_shows(cells, rate, precision):
    """The mean follows the flow of the cubic, whose basins end where its slope is zero."""
    problem = problems.Problem(
        mesh=lambda comm: mesh.create_unit_square(comm, cells, cells),
        residual=lambda u, v, rate: (
            (inner(grad(u), grad(v)) + rate * (u - 1) * (u - 2) * (u - 3) * v) * dx
        ),
        parameters={"rate": rate},
    )
    means = np.linspace(0.1, 3.9, 40)
    family = guesses.Family(lambda x, a: a + 0.01 * np.cos(np.pi * x[0]), a=means)
    result = sweep(problem, family, precision=precision)
    assert len(result.solutions) == 3
    expected = 2 + np.sign(means - 2) * (abs(means - 2) > 3**-0.5)
    assert result.integral == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("rule", [*RULES, FixedStep(1.0)])
def test_a_record_depends_on_its_own_guess_alone(rule):
    rows = hill_rows(300)
    whole = sweep(SQUARE, guesses.Hills.at(rows), step=rule, engine="batched")
    for chosen in (slice(None, None, -7), slice(5, 6)):
        part = sweep(SQUARE, guesses.Hills.at(rows[chosen]), step=rule, engine="batched")
        for name in ("status", "iterations", "mean_step", "integral"):
            np.testing.assert_array_equal(getattr(part, name), getattr(whole, name)[chosen])


def test_classical_newton_is_in_single_precision_only_far_off(in_single):
    options = {"step": FixedStep(1.0), "max_iterations": 40, "engine": "batched"}
    double = sweep(SQUARE, HILLS, precision="double", **options)
    in_single.clear()
    single = sweep(SQUARE, HILLS, **options)
    assert np.mean(in_single) > 0.5
    assert 0.3 < double.converged.mean() < 0.9
    assert (~np.isclose(single.integral, double.integral, equal_nan=True)).sum() <= 1

    in_single.clear()
    direct = double.converged & (double.iterations < 8)
    again = sweep(SQUARE, guesses.Hills.at(hill_rows(600)[direct]), **options)
    assert not any(in_single)
    np.testing.assert_array_equal(again.integral, double.integral[direct])


def test_where_double_precision_is_kept():
    def precision(problem, family, rule):
        return sweep(problem, family, step=rule, engine="batched").settings["precision"]

    few = guesses.Hills.at(hill_rows(3))
    assert precision(problems.bratu(), guesses.Hats(3, 1), Prediction(0.1)) == "double"
    with pytest.raises(ValueError, match='"auto" or "double"'):
        sweep(SQUARE, few, precision="half")


@pytest.mark.parametrize(("first", "kind"), [("double", "double"), ("auto", "single")])
def test_a_stored_sweep_resumes_as_it_began(first, kind, tmp_path, in_single):
    whole = sweep(SQUARE, HILLS, precision=first, out=tmp_path)
    manifest = json.loads((tmp_path / "sweep.json").read_bytes())
    if kind == "double":  # as earlier releases wrote it
        del manifest["identity"]["precision"]
        (tmp_path / "sweep.json").write_text(json.dumps(manifest))
    (tmp_path / "result.npz").unlink()
    min((tmp_path / "chunks").iterdir()).unlink()
    in_single.clear()
    again = sweep(SQUARE, HILLS, out=tmp_path)
    assert any(in_single) == (kind == "single")
    np.testing.assert_array_equal(again.integral, whole.integral)
    if kind == "single":
        with pytest.raises(ValueError, match=r"precision \(single there, double now\)"):
            sweep(SQUARE, HILLS, precision="double", out=tmp_path)
