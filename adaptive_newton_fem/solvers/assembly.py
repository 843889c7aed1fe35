"""What the solver needs to know of DOLFINx's spaces, conditions and assembly."""

from collections.abc import Sequence
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
from dolfinx import fem
from dolfinx.fem import petsc
from petsc4py import PETSc

from ..newton.equations import Vector


def assemble_residual(snes: PETSc.SNES, x: PETSc.Vec, b: PETSc.Vec, **context: Any) -> None:
    """DOLFINx's callback. With no condition to lift, it spares packing the Jacobian's data."""
    if context["bcs"]:
        petsc.assemble_residual(snes, x, b, **context)
        return
    for vector in (x, b):
        vector.setAttr("_blocks", context.get("_blocks"))
    for part in _parts(x):
        part.ghostUpdate()
    petsc.assign(x, context["u"])
    for part in (parts := _parts(b)):
        with part.localForm() as local:
            local.set(0)
    petsc.assemble_vector(b, context["residual"])
    for part in parts:
        part.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        part.ghostUpdate()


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
    return np.concatenate([part.array_r for part in _parts(vector)])


def write(vector: PETSc.Vec, values: Vector) -> PETSc.Vec:
    start = 0
    for part in _parts(vector):
        owned = part.array_w
        owned[:] = values[start : start + owned.size]
        start += owned.size
    vector.stateIncrease()  # or a nest would go on giving the norms that it has cached
    return vector


def _parts(vector: PETSc.Vec) -> Sequence[PETSc.Vec]:
    return vector.getNestSubVecs() if vector.getType() == PETSc.Vec.Type.NEST else (vector,)
