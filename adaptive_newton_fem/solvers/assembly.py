"""What the solver needs to know of DOLFINx's spaces, conditions and assembly."""

from collections.abc import Sequence
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
from dolfinx import fem
from dolfinx.fem import petsc
from petsc4py import PETSc

from ..newton.equations import Vector

_NEST = PETSc.Vec.Type.NEST


def prescribed_values(context: dict[str, Any], work: PETSc.Vec) -> Vector:
    """The Dirichlet data less x for x = 0, in a vector's owned entries."""
    bcs, forms = context["bcs"], context["residual"]
    if not isinstance(forms, fem.Form):
        bcs = fem.bcs_by_block(fem.extract_function_spaces(forms), bcs)
    petsc.set_bc(work, bcs)
    return read(work)


def component_labels(unknowns: Sequence[fem.Function]) -> tuple[np.ndarray, int]:
    """The component of each owned entry, and their number: the unknowns, or the parts of each."""
    labels, count = [], 0
    for space in (function.function_space for function in unknowns):
        index_map, block = space.dofmap.index_map, space.dofmap.index_map_bs
        own = np.arange((index_map.size_local + index_map.num_ghosts) * block) % block
        mixed = space.ufl_element().is_mixed
        for part in range(space.num_sub_spaces if mixed else 0):
            own[space.sub(part).dofmap.list] = part
        labels.append(count + own[: index_map.size_local * block])
        count += space.num_sub_spaces if mixed else block
    return np.concatenate(labels), count


def read(vector: PETSc.Vec) -> Vector:
    if vector.getType() != _NEST:
        return vector.array_r.copy()
    return np.concatenate([part.array_r for part in vector.getNestSubVecs()])


def write(vector: PETSc.Vec, values: Vector) -> PETSc.Vec:
    if vector.getType() != _NEST:
        vector.array_w[:] = values
        return vector
    start = 0
    for part in vector.getNestSubVecs():
        owned = part.array_w
        owned[:] = values[start : start + owned.size]
        start += owned.size
    vector.stateIncrease()  # or a nest would go on giving the norms that it has cached
    return vector


def parts_of(vector: PETSc.Vec) -> Sequence[PETSc.Vec]:
    return vector.getNestSubVecs() if vector.getType() == _NEST else (vector,)
