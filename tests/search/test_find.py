"""What a search finds, and what it says of it."""

from mpi4py import MPI

import numpy as np
import pytest
import scipy.linalg
import search_cases as cases
import ufl
from dolfinx import fem, mesh

from adaptive_newton_fem import Prediction, guesses
from adaptive_newton_fem.problems import Problem, System
from adaptive_newton_fem.search.find import find_solutions


def search(problem, effort=0.2, **options):
    return find_solutions(problem, effort=effort, progress=False, **options)


def roots(f, **options):
    found = search(System(size=1, f=lambda x: [f(x[0])]), **options)
    return sorted(solution.values[0] for solution in found.solutions)


@pytest.mark.parametrize(("size", "seed"), [(1e-4, 0), (1.0, 1), (100.0, 2)])
def test_plain_dolfinx_confirms_each_solution_and_its_index(size, seed):
    found = search(cases.chafee_infante().at(s=size), seed=seed)
    assert [s.morse_index for s in found.solutions] == [0, 0, 1, 1, 2, 2, 3]
    assert [len(group) for group in found.groups] == [2, 2, 2, 1]
    assert (found.exhausted, found.index_sum, found.seen_once) == (True, 1, 0)
    assert not found.solutions[-1].values.any()

    V = fem.functionspace(mesh.create_unit_interval(MPI.COMM_SELF, 24), ("P", 1))
    u, v, s = fem.Function(V), ufl.TestFunction(V), fem.Constant(V.mesh, size)
    F = (u.dx(0) * v.dx(0) - 120 * (u - u**3 / s**2) * v) * ufl.dx
    residual, jacobian = fem.form([F, ufl.derivative(F, u)])
    free = abs(V.tabulate_dof_coordinates()[:, 0] - 0.5) < 0.49
    for solution in found.solutions:
        u.x.array[:] = solution.function(V).x.array
        assert abs(fem.assemble_vector(residual).array[free]).max() < 1e-11 * size
        matrix = fem.assemble_matrix(jacobian).to_dense()[free][:, free]
        assert (scipy.linalg.eigvalsh(matrix) < 0).sum() == solution.morse_index


def test_the_petsc_engine_and_another_rule_find_the_same():
    problem = cases.chafee_infante().at(k=20.0)
    found = search(problem, effort=0.01, engine="petsc", step=Prediction(tau=10))
    assert [s.morse_index for s in found.solutions] == [0, 0, 1]


def test_a_system_has_all_its_roots_by_rising_index():
    found = search(cases.wells(3))
    assert len({tuple(s.values.round(9)) for s in found.solutions}) == len(found.solutions) == 27
    for solution in found.solutions:
        assert solution.morse_index == (abs(solution.values) < 0.5).sum()
    assert (np.diff([s.morse_index for s in found.solutions]) >= 0).all()
    assert found.to_pandas()["group"].value_counts().tolist() == [8, 4, 4, 4, 2, 2, 2, 1]
    assert "27 solutions in 8 groups" in str(found)
    assert "no proof" in str(found)


@pytest.mark.parametrize(
    ("f", "expected"),
    [
        (lambda x: (x - 1e-4) * (x + 2e-4) * (x - 100) * (x - 1e6), [-2e-4, 1e-4, 100, 1e6]),
        (lambda x: (x - 1) * (x - 1.0001), [1, 1.0001]),
        (lambda x: (x - 1) ** 2 * x**3 * (x + 2), [-2, 0, 1]),
        (lambda x: x**3 - 3 * x**2 + 3 * x - 1, [1]),
        (lambda x: x * np.exp(-(x**2)), [0]),
        (lambda x: np.log(-x) ** 2 - 4, [-np.exp(2), -np.exp(-2)]),
        (np.exp, []),
    ],
    ids=["scales", "close", "multiple", "noisy", "underflow", "domain", "fading"],
)
def test_each_root_is_listed_once_and_nothing_else(f, expected):
    assert roots(f) == pytest.approx(expected, rel=3e-5)


def test_a_huge_jacobian_excuses_no_residual():
    temperatures = sorted(s.values[1] for s in search(cases.stirred_tank()).solutions)
    assert temperatures == pytest.approx([324.476, 350.006, 369.70], abs=0.01)
    rate = lambda x: 0.2 * (1 - x[0]) * np.exp(x[1])  # noqa: E731
    found = search(System(size=2, f=lambda x: [x[0] - rate(x), 3 * x[1] - 14 * rate(x)]))
    assert [s.values[1] / s.values[0] for s in found.solutions] == pytest.approx([14 / 3])
    found = search(cases.arrhenius())
    assert [s.morse_index for s in found.solutions] == [0, 0, 1]
    assert all(s.values.min() == 0 for s in found.solutions)  # the maximum principle


def test_no_solution_is_said_plainly():
    found = search(cases.arrhenius().at(lam=4.0, e=0.0))  # beyond Bratu's fold at 3.51
    assert (len(found.solutions), found.groups, len(found.to_pandas())) == (0, [], 0)
    assert "No solution was found" in str(found)


def test_a_circle_of_phases_is_listed_once():
    found = search(cases.phases(), effort=0.1)
    kinds = [(g[0].morse_index, g[0].zero_modes, len(g)) for g in found.groups]
    assert kinds == [(0, 1, 1), (2, 1, 1), (4, 0, 1)]
    assert found.index_sum is None
    assert "is listed once" in str(found)


@pytest.mark.large
def test_a_family_whose_eigenvalues_vary_is_one_group():
    ellipse = lambda x: x[0] ** 2 + 4 * x[1] ** 2 - 1  # noqa: E731
    found = search(System(size=2, f=lambda x: [ellipse(x), ellipse(x)]))
    assert len(found.solutions) >= 8
    assert "continuous family" in str(found)
    assert all(abs(ellipse(s.values)) < 1e-9 and s.zero_modes for s in found.solutions)
    assert len(found.groups) <= 2  # the eigenvalue that is left takes either sign
    assert len(found.solutions) < 100


def test_copies_are_grouped_under_a_symmetry_that_the_mesh_lacks():
    found = search(cases.square())
    assert [[s.morse_index for s in g] for g in found.groups] == [[0] * 2, [1] * 4, [2] * 4, [3]]


def test_an_endless_list_is_not_called_exhausted():
    found = search(System(size=1, f=lambda x: [np.sin(x[0])]), effort=0.05)
    multiples = {round(s.values[0] / np.pi) for s in found.solutions}
    assert len(multiples) == len(found.solutions)
    assert multiples >= set(range(-3, 4))
    assert not found.exhausted
    assert "Raise effort" in str(found)


def test_a_catalogue_is_confirmed_on_a_finer_mesh():
    coarse = search(cases.chafee_infante())
    fine = search(cases.chafee_infante(96), guesses=coarse.solutions, effort=0)
    assert (fine.tried, fine.exhausted) == (14, False)
    assert len(coarse.solutions) == 7
    for one, other in zip(coarse.solutions, fine.solutions, strict=True):
        assert one.morse_index == other.morse_index
        assert one.largest == pytest.approx(other.largest, abs=0.05)


def test_a_guess_reaches_a_root_that_nothing_points_to():
    def f(x):
        return 1 - 2 * np.exp(-((x - 12345.0) ** 2))

    expected = 12345 + np.sqrt(np.log(2)) * np.array([-1, 1])
    assert roots(f, guesses=guesses.Points(x=[12344.0, 12346.0])) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"problem": "bratu"}, "problem must be"),
        ({"effort": 0}, "effort must be"),
        ({"effort": np.inf}, "effort must be"),
        ({"seed": -1}, "seed must be"),
        ({"engine": "fast"}, "Unknown engine"),
        ({"guesses": 3}, "guesses must be"),
        ({"guesses": guesses.Points(x=1)}, "2 unknowns"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        find_solutions(**{"problem": cases.wells(2)} | arguments)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_sample_fields_at_which_the_residual_overflows_raise_no_warning(tmp_path):
    def residual(u, v):
        rate = 0.15 * u[0] * ufl.exp(25 - 25 / u[1])
        sources = (u[0] - 1 + rate) * v[0] + (3 * (u[1] - 1) - rate / 2) * v[1]
        return (ufl.inner(u.dx(0), v.dx(0)) + sources) * ufl.dx

    reactor = Problem(
        mesh=lambda comm: mesh.create_unit_interval(comm, 4), shape=(2,), residual=residual
    )
    assert search(reactor, 0.05, out=tmp_path).solutions


def test_a_tiny_unknown_is_printed_and_zero_has_no_sign():
    assert "(0.001, 8e−15)" in str(search(System(size=2, f=lambda x: [x[0] - 1e-3, x[1] - 8e-15])))
    (zero,) = search(System(size=1, f=lambda x: x)).solutions
    assert str(zero.largest) == "0.0"
