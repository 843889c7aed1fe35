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

from ..numerics.protocols import UNDERFLOW
from ..problems.building import Discrete
from ..problems.discrete import DiscreteProblem
from ..stability.result import Spectrum

# Under a symmetry that the mesh has too, eigenvalues agree to this share.
_EXACT = 1e-6
# Under another they agree to the mesh's error, but never to worse than this.
_LOOSEST = 0.05


class Invariants(NamedTuple):
    """What a symmetry preserves."""

    growing: int  # the index; under a unit mass where stability is undefined
    zero_modes: int = 0  # beyond those of a continuous symmetry that is known
    eigenvalues: np.ndarray = np.empty(0)  # the sizes of the six nearest zero
    norm: float = 0.0
    mesh_error: float = 0.0  # the share by which those of a copy may differ

    @property
    def kind(self) -> tuple[int, int]:
        return self.growing, self.zero_modes

    def agree_with(self, other: "Invariants") -> bool:
        if not self.eigenvalues.size or self.eigenvalues.shape != other.eigenvalues.shape:
            return False
        gaps, largest = np.abs(self.eigenvalues - other.eigenvalues), self.eigenvalues[-1]
        if self.kind == other.kind and (gaps <= _EXACT * self.eigenvalues)[self.zero_modes :].all():
            return True
        error = min(self.mesh_error, other.mesh_error)
        # A mesh pins a family at points where the zero eigenvalue takes either sign.
        pinned = (np.maximum(self.eigenvalues, other.eigenvalues) <= 2 * gaps.max()).sum()
        return bool(
            gaps.max() < error * largest
            and abs(self.norm - other.norm) <= error / 2 * self.norm
            and abs(self.growing - other.growing) <= pinned
        )


class InvariantsOf:
    """Measures them for a problem's solutions."""

    def __init__(self, problem: Discrete) -> None:
        # An interval's only symmetry is its mirror, which a mesh is taken to have.
        self._problem = None
        self._component = problem.component
        if isinstance(problem, DiscreteProblem) and problem.space.mesh.topology.dim > 1:
            self._problem, component = problem, problem.layout.component
            parts = problem.u
            if problem.description.scalars:
                parts = ufl.as_vector([parts[index] for index in range(component.max() + 1)])
            self._square = problem.compiled(ufl.inner(parts, parts) * ufl.dx)
            # A further coordinate keeps the components apart.
            apart = 10 * np.ptp(problem.layout.points) * component
            points = np.column_stack([problem.layout.points, apart])
            ranks = np.arange(min(5, problem.field_size)) + 1
            self._neighbours = scipy.spatial.KDTree(points).query(points, ranks)[1][:, 1:]

    def roughness(self, values: np.ndarray) -> np.ndarray:
        """Of each component: about (2πh/wavelength)²/2. It is taken as zero on an interval."""
        component = self._component
        if self._problem is None:
            return np.zeros(component.max() + 1)
        jumps = self._jumps(values)
        return np.bincount(component[: jumps.size], jumps, component.max() + 1) / (
            np.bincount(component, values**2) + UNDERFLOW
        )

    def __call__(self, values: np.ndarray, spectrum: Spectrum) -> Invariants:
        nearest = np.sort(np.abs(spectrum.eigenvalues))[spectrum.free_motions :][:6]
        zero_modes = (spectrum.zero_modes or 0) - spectrum.free_motions
        exact = Invariants(spectrum.growing or 0, zero_modes, nearest)
        if self._problem is None:
            return exact
        component = self._problem.layout.component
        field = values[: component.size]
        means = np.bincount(component, field) / np.bincount(component)
        variance = np.mean((field - means[component]) ** 2)
        if variance <= (_EXACT * np.abs(field).max()) ** 2:
            return exact
        self._problem.assign(values)
        # The roughness is about (h/wavelength)². Beyond ½, the field is a product of the mesh.
        roughness = self._jumps(values).mean() / variance
        error = min(0.45 * roughness, _LOOSEST) * (roughness < 0.5)
        square = self._problem.comm.allreduce(fem.assemble_scalar(self._square))
        return exact._replace(norm=np.sqrt(square), mesh_error=error)

    def _jumps(self, values: np.ndarray) -> np.ndarray:
        """The mean square of the differences between each value of the field and its neighbours."""
        neighbours = values[self._neighbours]
        return np.mean((neighbours - values[: len(neighbours), None]) ** 2, axis=1)
