"""Telling which solutions are copies under a symmetry, or points of one family.

No symmetry need be named, for any leaves the Jacobian's eigenvalues as they are. A mesh may lack
a symmetry of its domain, and then they agree only to within its error.
"""

from typing import NamedTuple

from mpi4py import MPI  # noqa: F401

import numpy as np
import scipy.spatial
import ufl
from dolfinx import fem

from ..problems.discrete import DiscreteProblem
from ..stability.spectrum import Spectrum
from .equations import Equations

# So many eigenvalues, those nearest zero, are compared.
_COMPARED = 6
# Under a symmetry that the mesh has too, they agree to this share of the largest.
_EXACT = 1e-6
# Under another, to this factor times the field's roughness, which is about (h/wavelength)².
_OF_ROUGHNESS = 0.45
# But never to worse than this. A field whose roughness passes the second is a product of the mesh.
_LOOSEST, _UNRESOLVED = 0.05, 0.5
# The roughness compares each value with so many neighbours.
_NEIGHBOURS = 4


class Traits(NamedTuple):
    """What a symmetry preserves."""

    growing: int  # the index; under a made-up mass where stability is undefined
    zero_modes: int
    eigenvalues: np.ndarray  # their sizes
    norm: float
    mesh_error: float  # the share by which those of a copy may differ

    @property
    def kind(self) -> tuple[int, int]:
        return self.growing, self.zero_modes

    def are_akin_to(self, other: "Traits") -> bool:
        if not self.eigenvalues.size or self.eigenvalues.shape != other.eigenvalues.shape:
            return False
        gap, largest = np.abs(self.eigenvalues - other.eigenvalues).max(), self.eigenvalues[-1]
        if self.kind == other.kind and gap <= _EXACT * largest:
            return True
        error = min(self.mesh_error, other.mesh_error)
        # A mesh pins a family at points where the zero eigenvalue takes either sign.
        pinned = (np.maximum(self.eigenvalues, other.eigenvalues) <= 2 * gap).sum()
        return bool(
            gap < error * largest
            and abs(self.norm - other.norm) <= error / 2 * self.norm
            and abs(self.growing - other.growing) <= pinned
        )


class Kinship:
    """Measures the traits of a problem's solutions."""

    def __init__(self, equations: Equations) -> None:
        self._component, problem = equations.component, equations.problem
        # An interval's only symmetry is its mirror, which a mesh is taken to have.
        self._problem = None
        if isinstance(problem, DiscreteProblem) and problem.space.mesh.topology.dim > 1:
            self._problem = problem
            self._square = problem.compiled(ufl.inner(problem.u, problem.u) * ufl.dx)
            # A further coordinate keeps the components apart.
            apart = 10 * np.ptp(problem.layout.points) * self._component
            points = np.column_stack([problem.layout.points, apart])
            ranks = np.arange(min(_NEIGHBOURS + 1, problem.size)) + 1
            self._neighbours = scipy.spatial.KDTree(points).query(points, ranks)[1][:, 1:]

    def traits(self, values: np.ndarray, spectrum: Spectrum) -> Traits:
        nearest, norm, error = np.sort(np.abs(spectrum.eigenvalues))[:_COMPARED], 0.0, 0.0
        means = np.bincount(self._component, values) / np.bincount(self._component)
        variance = np.mean((values - means[self._component]) ** 2)
        if self._problem is not None and variance > (_EXACT * np.abs(values).max()) ** 2:
            self._problem.assign(values)
            norm = np.sqrt(fem.assemble_scalar(self._square))
            roughness = np.mean((values[self._neighbours] - values[:, None]) ** 2) / variance
            error = min(_OF_ROUGHNESS * roughness, _LOOSEST) * (roughness < _UNRESOLVED)
        return Traits(spectrum.growing, spectrum.zero_modes, nearest, norm, error)
