"""The Laplacian on a problem's domain, from which guesses are fitted to it."""

from mpi4py import MPI  # noqa: F401

import numpy as np
import scipy.linalg
import scipy.sparse.linalg
import scipy.spatial
import ufl
from dolfinx import fem

from .._cache import compiling
from .._hashing import scattered
from ..problems.layout import Layout
from ..problems.numbering import scalar_components
from ..problems.periodic import wrapped


class Laplacian:
    """−Δ with zero values wherever the problem holds a value, and natural conditions elsewhere."""

    def __init__(self, layout: Layout, held: np.ndarray | None, component: int = 0) -> None:
        """It is discretised with the degree of the given component."""
        space, self._positions = layout.joined
        self._layout, self._components = layout, list(scalar_components(space))
        degree = max(self._components[component][0].ufl_element().degree, 1)
        self._space = fem.functionspace(space.mesh, ("Lagrange", degree))
        self._points = wrapped(
            self._space.tabulate_dof_coordinates(), layout.nodes, layout.periodic
        )
        distance, self._nearest_held = scipy.spatial.KDTree(layout.points[held]).query(self._points)
        self._free = distance > 1e-10 * np.ptp(layout.nodes, axis=0).max()
        if not self._free.any():
            raise ValueError("The mesh has no free node to fit guesses to. Use a finer mesh.")
        u, v = ufl.TrialFunction(self._space), ufl.TestFunction(self._space)
        forms = [ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx, u * v * ufl.dx]
        with compiling() as options:
            forms = fem.form(forms, jit_options=options)
        stiffness, mass = (
            fem.assemble_matrix(form).to_scipy().tocsc()[self._free] for form in forms
        )
        self._stiffness, self._mass = stiffness[:, self._free], mass[:, self._free]
        self._coupling = stiffness[:, ~self._free]
        # A slight shift keeps natural conditions from making the operator singular.
        self._shift = 1e-3 / np.ptp(layout.nodes, axis=0).max() ** 2

    def envelope(self) -> np.ndarray:
        """About the solution of −Δw = 1; constant where no value is held."""
        operator = self._stiffness + self._shift * self._mass
        load = self._mass @ np.ones(self._mass.shape[0])
        return self._on_layout(scipy.sparse.linalg.spsolve(operator, load))

    @property
    def size(self) -> int:
        """How many modes there are."""
        return self._mass.shape[0]

    def extension(self, held_values: np.ndarray) -> np.ndarray:
        """The harmonic field with these values where they are held."""
        values = np.zeros(len(self._free))
        if held_values.any():
            values[~self._free] = data = held_values[self._nearest_held[~self._free]]
            values[self._free] = scipy.sparse.linalg.spsolve(
                self._stiffness, -self._coupling @ data
            )
        return self._interpolated(values)

    def modes(self, count: int) -> np.ndarray:
        """The lowest eigenfunctions, one in each row."""
        size = self.size
        if count > size:
            raise ValueError(f"The mesh has only {size} modes, not {count}. Use a finer mesh.")
        if size <= 2 * count + 20:
            values, vectors = scipy.linalg.eigh(self._stiffness.toarray(), self._mass.toarray())
        else:
            values, vectors = scipy.sparse.linalg.eigsh(
                self._stiffness, count, self._mass, -self._shift, v0=scattered(np.arange(size), 4)
            )
        # Signs are set by a weight that is largest at the low corner and has no symmetry.
        points = self._points[self._free] - self._points.min(axis=0)
        weight = self._mass @ np.exp(-points @ [3.1, 2.3, 1.7] / points.max())
        lowest = vectors.T[np.argsort(values)[:count]]
        return np.array([self._on_layout(mode * np.copysign(1, mode @ weight)) for mode in lowest])

    def _on_layout(self, free_values: np.ndarray) -> np.ndarray:
        values = np.zeros(len(self._free))
        values[self._free] = free_values / np.abs(free_values).max()
        return self._interpolated(values)

    def _interpolated(self, nodal_values: np.ndarray) -> np.ndarray:
        source = fem.Function(self._space)
        source.x.array[:] = nodal_values
        values = np.empty(len(self._layout.points))
        for space, dofs in self._components:
            target = fem.Function(space)
            target.interpolate(source)
            values[self._positions[dofs]] = target.x.array
        return values
