"""The bare factorisation against SciPy. In a sweep, refinement would hide its faults."""

import platform

from mpi4py import MPI

import numpy as np
import pytest
import scipy.sparse.linalg
from dolfinx import fem, mesh
from ufl import dx, grad, inner

from adaptive_newton_fem import problems
from adaptive_newton_fem.engines.batched.compiler import TARGET_VARIABLE
from adaptive_newton_fem.engines.batched.model import BatchedModel
from adaptive_newton_fem.engines.batched.simd_lanes import SimdLanes
from adaptive_newton_fem.engines.batched.tree import WIDEST
from adaptive_newton_fem.problems.discrete import DiscreteProblem
from adaptive_newton_fem.problems.spaces import build_space


def holed_cube(cells, share, wind, random):
    """Prescribing a random share of the values leaves irregular pieces, down to single unknowns."""

    def holes(V):
        held = random.random(V.dofmap.index_map.size_local) < share
        held[0] = False
        return [fem.dirichletbc(0.0, np.flatnonzero(held).astype(np.int32), V)] * int(held.any())

    problem = problems.Problem(
        mesh=lambda comm: mesh.create_unit_cube(comm, *cells),
        residual=lambda u, v: (inner(grad(u), grad(v)) + (u + wind * u.dx(0)) * v) * dx,
        bcs=holes,
    )
    return BatchedModel(DiscreteProblem(problem, build_space(problem, MPI.COMM_SELF)))


@pytest.mark.parametrize("wind", [0, 1])
@pytest.mark.parametrize("flags", ["-march=native", "-march=x86-64-v3"])
def test_random_matrices_on_random_patterns(monkeypatch, flags, wind):
    if platform.machine() == "x86_64":
        monkeypatch.setenv(TARGET_VARIABLE, flags)
    random, widths, children, roots = np.random.default_rng(wind), set(), set(), set()
    for share in (0, 0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 1):
        model = holed_cube(random.integers(5, 9, 3), share, wind, random)
        lanes, free, slots = SimdLanes(model, False, 1), model.free, model.slots
        assert model.symmetric == (wind == 0 or free == 1)
        matrix, d = lanes.arrays["matrix"], lanes.arrays["d"]
        matrix[: slots.count] = random.uniform(-1, 1, (slots.count, model.lanes))
        matrix[slots.rows.diagonal()] += random.choice([-16, 16], (free, model.lanes))
        right = d[:free] = random.normal(size=(free, model.lanes))

        model.library.factorise(model.struct, lanes.batch, lanes.count)
        model.library.substitute_backward(model.struct, lanes.batch.factor, lanes.batch.d)
        for lane in (0, -1):
            square = slots.matrix(matrix[:, lane])[:, :free].tocsc()
            expected = scipy.sparse.linalg.spsolve(square, right[:, lane])
            np.testing.assert_allclose(d[:free, lane], expected, atol=1e-14)

        table = {name: column[:-1] for name, column in model.fronts.table.items()}
        widths |= set(table["width"])
        children |= set(np.diff(model.fronts.table["places"]) // (table["width"] + table["below"]))
        roots.add((table["below"] == 0).sum())
    assert widths >= {*range(1, 10), WIDEST}
    assert children >= {0, 1, 2, 3, 4}
    assert max(roots) > 10
