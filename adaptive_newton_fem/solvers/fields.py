"""The separate fields of a system, which may differ in size by more than any one norm can see."""

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np
from dolfinx import fem


class Fields:
    """The unknowns of a list, and the parts or components of each. False if there is only one."""

    def __init__(self, unknowns: Sequence[fem.Function]) -> None:
        self._comm = unknowns[0].function_space.mesh.comm
        self._rows, offset = [], 0
        for function in unknowns:
            space = function.function_space
            owned = space.dofmap.index_map.size_local * space.dofmap.index_map_bs
            parts = [np.unique(space.sub(i).dofmap.list) for i in range(space.num_sub_spaces)]
            parts = parts or [np.arange(owned)]
            self._rows += [offset + part[part < owned] for part in parts]
            offset += owned

    def __bool__(self) -> bool:
        return len(self._rows) > 1

    def largest(self, values: np.ndarray) -> np.ndarray:
        """The maximum norm of each field of a vector's owned values. Collective."""
        largest = np.array([np.abs(values[rows]).max(initial=0.0) for rows in self._rows], float)
        self._comm.Allreduce(MPI.IN_PLACE, largest, op=MPI.MAX)
        return largest
