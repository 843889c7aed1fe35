"""Searches and diagrams at default settings, on textbook problems and on generated ones."""

import math

import generated
import generated_statements
import numpy as np
import pytest
import textbook_diagrams as textbook
from generated_problems import PLAIN, Disguise, drawn
from launch import run_code

from adaptive_newton_fem import find_solutions, follow_branches, plot_branches
from adaptive_newton_fem.problems import System


def diagram_of(f, interval, size=1, **more):
    return follow_branches(System(size=size, f=f, parameters={"p": 1.0}, **more), "p", interval)


def large(values):
    return [pytest.param(value, marks=pytest.mark.large) for value in values]


@pytest.mark.parametrize("build", [*textbook.SYSTEMS, *large(textbook.ON_MESHES)])
def test_textbook_diagrams(build):
    case = build()
    assert not list(textbook.faults(case, follow_branches(case.problem, "p", case.interval)))


@pytest.mark.large
@pytest.mark.parametrize("seed", range(5))
def test_generated_statements_in_any_units(seed):
    assert generated.outcome(generated_statements.drawn(seed)) == ([], [])


@pytest.mark.large
@pytest.mark.parametrize(
    ("seed", "decades"),
    [
        pytest.param(1027, 6, id="a multiplier whose unit drowns the field"),
        pytest.param(32, 12, id="a multiplier that moves by rounding error alone"),
        pytest.param(127, 12, id="a test function that rounding error drowns at a pitchfork"),
        pytest.param(302, 12, id="a constraint that no correction moves"),
    ],
)
def test_hard_generated_statements(seed, decades):
    assert generated.outcome(generated_statements.drawn(seed, Disguise(decades))) == ([], [])


@pytest.mark.parametrize("seed", [*range(6), *large(range(6, 30))])
def test_generated_problems_in_any_units(seed):
    assert generated.outcome(drawn(seed)) == ([], [])


@pytest.mark.large
@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(2048, id="two branch points beside a component at rest"),
        pytest.param(2133, id="an equation that holds by chance far from the branch"),
        pytest.param(2238, id="a branch a thousand times as large as the others"),
        pytest.param(2260, id="two branch points just after a step's start"),
        pytest.param(2301, id="Hopf points in a narrow bump"),
        pytest.param(2466, id="Hopf points just before a step's end"),
        pytest.param(5185, id="a small field beside a branch point"),
        pytest.param(7191, id="Hopf points between two ends that agree"),
        pytest.param(8396, id="Hopf points of two pairs, beside their estimates"),
        pytest.param(9193, id="a known branch that is followed again"),
        pytest.param(10116, id="Hopf points in the step after two folds"),
        pytest.param(10258, id="rounding error in the tangent of a component at zero"),
        pytest.param(2142, id="an equation that rounding hides far out"),
    ],
)
def test_hard_generated_problems(seed):
    assert generated.outcome(drawn(seed)) == ([], [])


def test_a_branch_that_crosses_itself_at_the_origin():
    lemniscate = diagram_of(lambda x, p: (x**2 + p**2) ** 2 - 2 * (p**2 - x**2), (-2, 2))
    assert [point.kind for point in lemniscate.points] == ["fold", "branch", "fold"]
    assert [point.parameter for point in lemniscate.points] == pytest.approx(
        [-(2**0.5), 0, 2**0.5], abs=1e-9
    )
    assert not lemniscate.warnings


def test_three_branches_cross_at_a_point_with_threefold_symmetry():
    def f(x, p):
        growth = x[0] ** 2 + x[1] ** 2 - p
        return [growth * x[0] + x[0] ** 2 - x[1] ** 2, growth * x[1] - 2 * x[0] * x[1]]

    diagram = diagram_of(f, (-1, 1), 2)
    assert [point.parameter for point in diagram.points] == pytest.approx([-0.25] * 3 + [0])
    assert diagram.points[-1].branches == (0, 1, 2, 3)
    assert not diagram.warnings


@pytest.mark.large
def test_branches_that_blur_beside_a_double_point_are_no_continuum():
    def ring(x, p):
        return [x[i] * (1.9 - p + x[i] ** 2) - 0.3 * sum(x) for i in range(3)]

    diagram = diagram_of(ring, (0, 3), 3)
    assert len(diagram.at(3.0)) == 15  # as SciPy's fsolve finds from 3,000 starts
    assert len(diagram.branches) <= 14
    assert not any("continuum" in warning for warning in diagram.warnings)


@pytest.mark.large
@pytest.mark.parametrize("seed", range(5))
def test_the_same_problems_plain_and_with_another_seed(seed):
    assert generated.outcome(drawn(seed, PLAIN), seed=7) == ([], [])


@pytest.mark.large
def test_two_ranks_give_the_same_answers():
    code = """
        from generated import drawn, outcome
        for seed in (1, 2, 3, 9):
            assert outcome(drawn(seed), comm=MPI.COMM_WORLD) == ([], []), seed
    """
    run_code(2, code)


def test_the_check_of_generated_problems_can_fail():
    case = drawn(0, PLAIN)
    ((kind, value),) = case.points
    assert generated.outcome(case._replace(points=[(kind, value + 1e-7)]))[0]
    assert generated.outcome(case._replace(points=[]))[0] == [f"a false fold at {value:.9g}"]


def test_a_wider_interval_loses_nothing():
    case = textbook.isola()
    wide = follow_branches(case.problem, "p", (1e-3, 1e5))
    assert not list(textbook.faults(case, wide))


def test_the_table_prints_only_digits_that_hold():
    case = textbook.glycolysis()
    diagram = follow_branches(case.problem, "p", case.interval)
    printed = [line.split()[1] for line in str(diagram).splitlines() if "hopf" in line]
    assert len(printed) == 2
    for text, point, exact in zip(printed, diagram.points, case.points["hopf"], strict=True):
        assert abs(point.parameter - exact) <= point.error < 1e-8
        assert abs(float(text) - exact) <= 10.0 ** -len(text.partition(".")[2])


@pytest.mark.parametrize(
    "f",
    [
        lambda x, p: [x[0] - p * math.exp(x[0])],
        lambda x, p: [x[0] - p * np.exp(abs(x[0]))],
        lambda x, p: [1e6 * x[0] - (p if p > 0 else 0) * math.exp(1e6 * x[0])],
    ],
    ids=["math", "abs", "units"],
)
def test_a_function_that_takes_no_complex_step(f):
    diagram = diagram_of(f, (0.05, 1))
    (fold,) = diagram.points
    assert abs(fold.parameter - 1 / math.e) <= fold.error < 1e-8
    assert (len(diagram.branches), diagram.warnings) == (1, [])


def test_corners_of_a_diagram_are_folds():
    diagram = diagram_of(lambda x, p: [x[0] - 2 * np.clip(x[0], -1, 1) - p], (-3, 3))
    assert [(p.kind, round(p.parameter, 7)) for p in diagram.points] == [("fold", -1), ("fold", 1)]
    assert all(abs(abs(p.parameter) - 1) <= p.error for p in diagram.points)
    assert (len(diagram.branches), len(diagram.at(0.3)), diagram.warnings) == (1, 3, [])


def test_a_branch_that_ends_on_another_is_listed_at_their_branch_point():
    diagram = diagram_of(lambda x, p: [x[0] * (x[0] + x[0] ** 2.5 - p + 1)], (0, 3))
    (point,) = diagram.points
    assert (point.parameter, sorted(point.branches)) == (pytest.approx(1), [0, 1])
    assert not diagram.warnings


def test_a_pole_leaves_two_branches_and_a_picture_that_shows_them():
    diagram = diagram_of(lambda x, p: [x[0] * (p - 0.3) - 1], (-1, 2))
    assert (len(diagram.branches), diagram.points, diagram.warnings) == (2, [], [])
    assert diagram.at(0.3 + 1e-6)[0].values == pytest.approx([1e6])
    assert np.ptp(plot_branches(diagram).axes[0].get_ylim()) < 1e3


def test_only_a_continuum_gets_the_advice_to_pin():
    double = diagram_of(lambda x, p: [(x[0] - p) ** 2 * (x[0] + 5)], (1, 2))
    (warning,) = double.warnings
    assert "Jacobian is singular" in warning and "Pin" not in warning
    ring = diagram_of(lambda x, p: x * (x[0] ** 2 + x[1] ** 2 - p), (-1, 1), size=2)
    assert ["Pin the constant" in text for text in ring.warnings] == [True]


@pytest.mark.large
def test_a_corner_at_which_the_unknowns_come_to_rest():
    def f(x, p):
        return [x[0] - np.maximum(0, p - 2 * x[1]), x[1] - np.maximum(0, 10 - 2 * x[0])]

    diagram = diagram_of(f, (1, 30), size=2)
    assert [(p.kind, round(p.parameter, 6)) for p in diagram.points] == [("fold", 5), ("fold", 20)]
    assert (len(diagram.branches), diagram.warnings) == (1, [])


def test_a_pole_that_two_branches_run_into_is_no_branch_point():
    """A plate on a spring is pulled in by the voltage p."""
    diagram = diagram_of(lambda x, p: [2 * x[0] - 4e-20 * p**2 / (2e-6 - x[0]) ** 2], (0, 20))
    (fold,) = diagram.points
    assert abs(fold.parameter - (8 / 27 * 8e-18 / 4e-20) ** 0.5) <= fold.error
    assert [solution.values[0] for solution in diagram.at(0)] == [0]


def test_a_branch_that_creeps_to_infinity_has_no_false_folds():
    diagram = diagram_of(lambda x, p: [x[0] - p * np.exp(x[0])], (0, 1))
    assert [point.parameter for point in diagram.points] == pytest.approx([1 / math.e])
    assert (len(diagram.branches), diagram.warnings) == (1, [])


def test_constants_that_cancel_at_zero():
    diagram = diagram_of(lambda x, p: [np.exp(x[0]) - 1 - p * x[0]], (0.2, 3))
    assert [(p.kind, round(p.parameter, 8)) for p in diagram.points] == [("branch", 1)]
    assert (len(diagram.branches), diagram.warnings) == (2, [])


def test_the_lorenz_system():
    def f(x, p):
        return [10 * (x[0] - x[1]), x[1] - x[0] * (p - x[2]), 8 / 3 * x[2] - x[0] * x[1]]

    diagram = diagram_of(f, (0, 1000), size=3, mass=1)
    assert [p.parameter for p in diagram.points] == pytest.approx([1, 470 / 19, 470 / 19], rel=1e-8)
    assert (len(diagram.branches), diagram.warnings) == (2, [])


@pytest.mark.large
def test_a_component_that_symmetry_holds_at_zero():
    """On a ring of four cells, these branches have two opposite cells at rest."""

    def f(x, p):
        return [y**3 - p * y - (x[i - 1] + x[i - 3] - 2 * y) / 10 for i, y in enumerate(x)]

    diagram = diagram_of(f, (-0.1, 0.29), size=4)
    assert [(p.multiplicity, round(p.parameter, 8)) for p in diagram.points] == [(1, 0), (2, 0.2)]
    assert (len(diagram.branches), len(diagram.at(0.28)), diagram.warnings) == (6, 11, [])


def three_cells(x, p):
    return x**3 - p * x + 3 * x - x.sum(axis=0)


def test_a_component_at_zero_that_is_lost_in_a_sum():
    diagram = diagram_of(three_cells, (4, 7), size=3)
    assert (len(diagram.branches), len(diagram.at(6)), diagram.warnings) == (15, 15, [])


@pytest.mark.large
def test_a_multiple_root_at_zero_is_listed_once():
    found = find_solutions(System(size=3, f=three_cells, parameters={"p": 3.0}))
    assert sorted(s.values.sum() for s in found.solutions) == pytest.approx(
        [-(27**0.5), 0, 27**0.5]
    )


def test_the_solutions_at_a_pitchfork_are_one():
    def lorenz(x, p):
        return [10 * (x[0] - x[1]), x[1] + x[0] * x[2] - p * x[0], 8 / 3 * x[2] - x[0] * x[1]]

    assert [s.values.tolist() for s in diagram_of(lorenz, (0, 30), size=3).at(1.0)] == [[0, 0, 0]]


def test_no_angle_is_so_large_that_it_passes_as_a_solution():
    pendulum = System(size=2, f=lambda x: [-x[1], 1.8 * np.sin(x[0]) + x[1] / 10 - 2.2])
    assert not len(find_solutions(pendulum).solutions)


def test_two_branch_points_in_one_step_of_a_wide_interval():
    assert generated.outcome(drawn(1443)) == ([], [])
