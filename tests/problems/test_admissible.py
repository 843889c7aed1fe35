"""`admissible=`: what is listed, where branches end, and where iterates go."""

import numpy as np
import pytest
import stated_cases as stated
import ufl
from dolfinx import fem

from adaptive_newton_fem import (
    FixedStep,
    Prediction,
    Status,
    find_root,
    find_solutions,
    follow_branches,
    guesses,
    sweep,
    trajectories,
)
from adaptive_newton_fem.problems import System

LEAVES = "it leaves the admissible set"


@pytest.mark.parametrize("has_products", [False, True])
def test_the_buffer_from_any_positive_start(has_products):
    def f(x):
        assert (x >= 0).all()
        return stated.buffer(has_products)(x)

    random = np.random.default_rng(3)
    alike = np.outer(np.logspace(-9, -1, 9), np.ones(5))
    for start in [*alike, *10 ** random.uniform(-9, -1, (15, 5))]:
        root = find_root(f, start, admissible=lambda x: x)
        assert root.converged, start
        assert stated.base_needed(root.x[0]) == pytest.approx(0.1)


@pytest.mark.parametrize("step", [None, Prediction(0.1), FixedStep(1.0)])
def test_a_root_outside_is_no_success_and_one_on_the_edge_is(step):
    outside = find_root(lambda x: x + 1, [1.0], admissible=lambda x: x, step=step)
    assert not outside.converged
    assert outside.x >= 0
    edge = find_root(np.arctan, [1.0], admissible=lambda x: x, step=step)
    assert edge.converged
    assert 0 <= edge.x[0] < 1e-8


def test_a_start_outside():
    with pytest.raises(ValueError, match="x0 is not admissible"):
        find_root(lambda x: x + 1, [-2.0], admissible=lambda x: x)
    system = System(size=1, f=lambda x: x**2 - 1, admissible=lambda x: x)
    result = sweep(system, guesses.Points(x=[-2.0, 2.0]))
    assert list(result.status) == [Status.NOT_ADMISSIBLE, Status.CONVERGED]


@pytest.mark.large
@pytest.mark.parametrize("has_products", [False, True])
def test_a_titration_is_one_branch(has_products):
    acid = System(
        size=5, f=stated.buffer(has_products), parameters={"p": 0.1}, admissible=lambda x: x
    )
    (root,) = find_solutions(acid).solutions
    assert stated.base_needed(root.values[0]) == pytest.approx(0.1)
    diagram = follow_branches(acid, "p", (0.001, 0.1))
    (branch,) = diagram.branches
    assert not diagram.points
    assert not diagram.warnings
    H = np.array([branch.values(index)[0] for index in range(len(branch))])
    assert stated.base_needed(H) == pytest.approx(branch.parameter)


def test_a_predator_and_its_prey():
    diagram = follow_branches(stated.predator_and_prey(), "p", (0.1, 6))
    assert [point.kind for point in diagram.points] == ["branch", "hopf"]
    assert [point.parameter for point in diagram.points] == pytest.approx([1, 3])
    assert not diagram.warnings
    assert sorted(LEAVES in branch.ends for branch in diagram.branches) == [False, False, True]
    assert [len(diagram.at(p)) for p in (0.5, 2)] == [2, 3]
    assert diagram.at(2)[0].values == pytest.approx([1, 1])


def test_a_branch_ends_on_the_edge():
    """Bratu's solution has the height 2 ln cosh(θ/4) at λ = θ² / (2 cosh²(θ/4))."""
    capped = stated.logistic(
        degree=2,
        residual=lambda u, v, p: (u.dx(0) * v.dx(0) - p * ufl.exp(u) * v) * ufl.dx,
        admissible=lambda u: 2 - u,
    )
    (branch,) = follow_branches(capped, "p", (0.5, 4), samples=2).branches
    assert LEAVES in branch.ends
    assert branch.largest.max() == pytest.approx(2)
    theta = 4 * np.arccosh(np.e)
    assert branch.parameter[branch.largest.argmax()] == pytest.approx(theta**2 / 2 / np.e**2, 1e-5)


def test_a_population_is_zero_or_positive():
    assert len(find_solutions(stated.logistic(admissible=None), effort=0.3).solutions) == 4
    alive, extinct = find_solutions(stated.logistic(), effort=0.3).solutions
    assert (alive.morse_index, extinct.morse_index) == (0, 2)
    assert alive.values.min() >= 0
    assert extinct.largest == pytest.approx(0)


@pytest.mark.parametrize("engine", ["batched", "petsc"])
def test_the_iterates_of_a_sweep_stay_inside(engine):
    hats = guesses.Hats(peaks=[0.2, 0.5, 0.7], heights=[0.1, 0.4, 0.5, 0.6, 2.0])
    options = {"engine": engine, "step": FixedStep(1.0)}
    free, held = (
        min(path.values.min() for path in trajectories(problem, hats, **options))
        for problem in (stated.logistic(admissible=None), stated.logistic())
    )
    assert free < 0 <= held
    assert len(sweep(stated.logistic(), hats, **options).solutions) == 2


@pytest.mark.large
def test_a_column_by_its_energy_has_no_inverted_cell():
    diagram = follow_branches(stated.column(), "p", (0, 2))
    # The mesh has no mirror, so the pitchfork is slightly broken.
    (point,) = diagram.points
    assert point.parameter == pytest.approx(1, abs=0.005)
    assert not diagram.warnings
    solutions = diagram.at(1.5)
    assert [solution.morse_index for solution in solutions] == [0, 0, 1]
    for solution in solutions:
        u = solution.function()
        volume = fem.Function(fem.functionspace(u.function_space.mesh, ("DG", 2)))
        points = volume.function_space.element.interpolation_points
        volume.interpolate(fem.Expression(ufl.det(ufl.Identity(2) + ufl.grad(u)), points))
        assert volume.x.array.min() > 0.9
    # The elastica sways by 0.788 of its length.
    sways = [abs(s.values[s.layout.component == 1]).max() / 20 for s in solutions[:2]]
    assert sways == pytest.approx([0.788] * 2, abs=0.03)


@pytest.mark.parametrize(
    ("admissible", "message"),
    [
        (lambda u: u > 0, "For u ≥ 1, write u - 1"),
        (lambda u: u * ufl.dx, "no dx"),
        (lambda u, p: p, "does not depend on u"),
        (lambda u, q: u, "Declare any further argument"),
        (True, "must be a function"),
    ],
)
def test_slips_are_named(admissible, message):
    with pytest.raises((TypeError, ValueError), match=message):
        find_solutions(stated.logistic(admissible=admissible))


def test_truth_values_are_refused():
    with pytest.raises(TypeError, match="write x - 1"):
        find_solutions(stated.predator_and_prey(admissible=lambda x: x > 0))
    with pytest.raises(TypeError, match="write x - 1"):
        find_root(np.sin, [1.0], admissible=lambda x: x > 0)
