"""Energies, conditions by the mesh file's names, and the functionals of a `System`."""

from pathlib import Path

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from launch import run_code
from ufl import div, dx, grad, inner

from adaptive_newton_fem import find_solutions, follow_branches, guesses, spectrum, sweep
from adaptive_newton_fem.problems import Problem, System

SQUARE = Path(__file__).parents[2] / "meshes/unit_square.msh"


def dirichlet(u):
    return inner(grad(u), grad(u)) / 2 * dx


def membrane(**changes):
    return Problem(**{"mesh": SQUARE, "energy": dirichlet, "bcs": {"left": 0.0}} | changes)


def solved(problem, **options):
    result = sweep(problem, guesses.Eigenmodes([0.0]), **options)
    (solution,) = result.solutions
    return solution, solution.layout.points.T


@pytest.mark.parametrize("engine", ["batched", "petsc"])
@pytest.mark.parametrize(
    "bcs",
    [
        {"left": 1.0, "right": 3},
        {5: 1.0, np.int32(3): 3.0},
        {("left", 3): lambda x: 1 + 2 * x[0]},
        {"left": 7.0, "right": lambda x, p: p, 5: [1.0]},
    ],
)
def test_a_membrane_between_two_named_sides(bcs, engine):
    solution, x = solved(membrane(bcs=bcs, parameters={"p": 3.0}), engine=engine)
    assert solution.values == pytest.approx(1 + 2 * x[0])
    assert solution.functionals == pytest.approx({"energy": 2.0})


def test_a_block_on_rollers_contracts_sideways():
    def energy(u):
        strain = ufl.sym(grad(u))
        return (inner(strain, strain) + ufl.tr(strain) ** 2 / 2) * dx

    bcs = {"left": (0, None), "bottom": (None, 0), "right": (0.3, None)}
    solution, x = solved(membrane(energy=energy, shape=(2,), degree=2, bcs=bcs))
    exact = np.where(solution.layout.component == 0, 0.3 * x[0], -0.1 * x[1])
    assert solution.values == pytest.approx(exact, abs=1e-12)


def channel(bcs):
    def taylor_hood(domain):
        velocity = basix.ufl.element("P", "triangle", 2, shape=(2,))
        elements = [velocity, basix.ufl.element("P", "triangle", 1)]
        return fem.functionspace(domain, basix.ufl.mixed_element(elements))

    def stokes(w, z):
        (u, p), (v, q) = ufl.split(w), ufl.split(z)
        return (inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * dx

    parts = ["velocity", "pressure"]
    return Problem(mesh=SQUARE, space=taylor_hood, residual=stokes, parts=parts, bcs=bcs)


def test_one_part_of_a_mixed_space():
    inflow = {"velocity": lambda x: (x[1] * (1 - x[1]), 0)}
    solution, x = solved(channel({"left": inflow, ("top", "bottom"): {0: 0.0}}))
    exact = np.choose(solution.layout.component, [x[1] * (1 - x[1]), 0, 2 * (1 - x[0])])
    assert solution.values == pytest.approx(exact, abs=1e-9)


def test_the_diagram_of_an_energy_with_a_parameter_in_a_condition():
    def energy(u, p):
        return dirichlet(u) + (u**4 / 4 - p * u**2 / 2) * dx

    problem = membrane(energy=energy, parameters={"p": 1.0}, degree=2)
    diagram = follow_branches(problem, "p", (0, 4), samples=1, effort=0.01)
    (point,) = diagram.points
    assert point.parameter == pytest.approx(np.pi**2 / 4, rel=1e-5)
    assert spectrum(problem, point, count=1).rates == pytest.approx([0], abs=1e-7)
    assert [np.sign(s.functionals["energy"]) for s in diagram.at(4)].count(-1) == 2

    pulled = membrane(bcs={"left": 0, "right": lambda x, p: p}, parameters={"p": 1.0})
    (branch,) = follow_branches(pulled, "p", (1, 2), samples=1, effort=0.01).branches
    assert branch.functionals["energy"] == pytest.approx(branch.parameter**2 / 2)


def loaded(measure):
    return lambda u, mesh_data: dirichlet(u) - u * measure(mesh_data)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bcs": {"foot": 0}}, "no group named 'foot'. Its names are: .*bottom, right, top, left"),
        ({"bcs": {7: 0}}, "No facet of the mesh has the tag 7. Its facets' tags are: 2, 3, 4, 5"),
        ({"bcs": {"left": (0, 0)}}, "2 values for 1 component"),
        ({"bcs": {"left": {"velocity": 0}}}, "names no part of u. Its parts are: 0 or 'u'"),
        ({"bcs": {"left": "0"}}, "must be a number, a vector or a function"),
        ({"bcs": {2.0: 0}}, "names or numbers"),
        ({"bcs": {"left": lambda x: (x[0] - 1) ** 0.5}}, "finite values"),
        ({"bcs": {"left": lambda x: x}}, "a row for each of 1 component"),
        ({"bcs": {"left": lambda x, p: p}}, "Declare any further argument"),
        ({"space": lambda domain: fem.functionspace(domain, ("DG", 1))}, "holds no value"),
        ({"mesh": lambda comm: mesh.create_unit_square(comm, 2, 2)}, "need mesh= to be a file"),
        ({"bcs": lambda V: [fem.dirichletbc(0.0, np.empty(0, np.int32), V)]}, "holds no degree"),
        ({"bcs": lambda V, mesh_data: mesh_data.physical_groups["foot"]}, "Its names are"),
        ({"energy": loaded(lambda d: ufl.ds(9, subdomain_data=d.facet_tags))}, "tags: 2, 3, 4, 5"),
        ({"energy": loaded(lambda d: ufl.ds(1, subdomain_data=d.cell_tags))}, "has dimension 2"),
        ({"energy": loaded(lambda d: ufl.dS(3, subdomain_data=d.facet_tags))}, "no inner facet"),
        ({"energy": loaded(lambda d: ufl.ds(3))}, "subdomain_data=mesh_data.facet_tags"),
        ({"energy": lambda u: u**2}, "The energy must return a UFL form"),
        ({"residual": lambda u, v: u * v * dx}, "either residual= or energy="),
        ({"shape": 2}, "such as \\(2,\\)"),
    ],
)
def test_slips_are_named(changes, message):
    with pytest.raises((TypeError, ValueError, KeyError), match=message):
        solved(membrane(**changes))


def test_a_folder_tells_problems_apart(tmp_path):
    solved(membrane(), out=tmp_path)
    for changes in ({"bcs": {"right": 0.0}}, {"energy": lambda u: dirichlet(u) + u * dx}):
        with pytest.raises(ValueError, match="differ"):
            solved(membrane(**changes), out=tmp_path)


def test_the_functionals_of_a_system(tmp_path):
    def system(total):
        f = lambda x, p: [x[0] ** 2 - p, x[1] - 2 * x[0]]  # noqa: E731
        return System(size=2, f=f, parameters={"p": 4.0}, functionals={"all": total})

    found = find_solutions(system(lambda x, p: x[0] + x[1] + p), out=tmp_path)
    assert sorted(s.functionals["all"] for s in found.solutions) == pytest.approx([-2, 10])
    with pytest.raises(ValueError, match="functionals"):
        find_solutions(system(lambda x, p: x[0] + x[1] - p), out=tmp_path)
    (branch,) = follow_branches(system(np.sum), "p", (-1, 1)).branches
    assert branch.functionals["all"] ** 2 == pytest.approx(9 * branch.parameter, abs=1e-12)
    with pytest.raises(TypeError, match="one real number"):
        find_solutions(system(lambda x: x))


@pytest.mark.large
@pytest.mark.alone
def test_on_a_team():
    code = f"""
        import sys, pytest, ufl
        sys.path.append({str(Path(__file__).parent)!r})
        from test_by_name import channel, loaded, membrane, solved

        inflow = {{"velocity": lambda x: (x[1] * (1 - x[1]), 0)}}
        problem = channel({{"left": inflow, ("top", "bottom"): {{0: 0.0}}}})
        assert solved(problem, ranks_per_solve=2)[0].largest == pytest.approx(2)
        pulled = loaded(lambda data: ufl.ds(3, subdomain_data=data.facet_tags))
        solution, x = solved(membrane(energy=pulled), ranks_per_solve=2)
        assert solution.values == pytest.approx(x[0])
        for bcs in ({{"foot": 0}}, {{7: 0}}, {{"left": lambda x: (x[0] - 1) ** 0.5}}):
            with pytest.raises(ValueError):
                solved(membrane(bcs=bcs), ranks_per_solve=2)
    """
    run_code(2, code)
