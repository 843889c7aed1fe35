"""The iterates of solves in spaces that VTK cannot hold."""

import basix.ufl
import numpy as np
import pytest
import pyvista
import ufl
from dolfinx import fem, mesh
from solver_cases import COMM, adaptive

from adaptive_newton_fem import record_iterates

QUADRATURE = basix.ufl.quadrature_element("triangle", degree=2)
ELEMENTS = {
    "symmetric": basix.ufl.element("P", "triangle", 1, shape=(2, 2), symmetry=True),
    "quadrature": basix.ufl.quadrature_element("triangle", (4,), degree=2),
    "real": basix.ufl.real_element("triangle", (2,)),
    "mixed": basix.ufl.mixed_element([basix.ufl.element("P", "triangle", 1), QUADRATURE]),
}


@pytest.mark.parametrize("name", ELEMENTS)
def test_the_last_iterate_is_the_solution(name, tmp_path):
    V = fem.functionspace(mesh.create_unit_square(COMM, 2, 2), ELEMENTS[name])
    u, v = fem.Function(V), ufl.TestFunction(V)
    F = sum((u[i] + u[i] ** 3 - 10) * v[i] for i in np.ndindex(u.ufl_shape)) * ufl.dx(degree=2)
    problem = adaptive(F, u)
    with record_iterates(problem, tmp_path / "iterates.pvd"):
        problem.solve()
    reader = pyvista.get_reader(tmp_path / "iterates.pvd")
    reader.set_active_time_point(problem.result.iterations)
    data = reader.read()[0].point_data
    values = np.concatenate([np.ravel(data[key]) for key in data if key.startswith("u")])
    np.testing.assert_allclose(values[values != 0], 2)  # VTK pads to three dimensions
    assert values.any()


@pytest.mark.parametrize(
    ("names", "written"),
    [
        (["θ", "φ"], ["θ", "φ"]),
        (["T", "T", "a<b"], ["T", "T_1", "a_b"]),
        (["f", "u0"], ["u0", "u0_1"]),
    ],
)
def test_each_unknown_keeps_a_name_of_its_own(names, written, tmp_path):
    V = fem.functionspace(mesh.create_unit_interval(COMM, 4), ("P", 1))
    unknowns = [fem.Function(V.clone(), name=name) for name in names]
    F = [(u - i) * ufl.TestFunction(u.function_space) * ufl.dx for i, u in enumerate(unknowns, 1)]
    problem = adaptive(F, unknowns)
    with record_iterates(problem, tmp_path / "iterates.pvd"):
        problem.solve()
    data = pyvista.read(max(tmp_path.rglob("*.vtu"))).point_data
    assert [data[name].mean() for name in written] == pytest.approx(range(1, len(names) + 1))
