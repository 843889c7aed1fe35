"""Changing PETSc's matrices and preconditioners between attempts."""

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

_Type = PETSc.PC.Type
DIRECT = (_Type.LU, _Type.CHOLESKY)
_INNER_SOLVERS = {
    _Type.FIELDSPLIT: "getFieldSplitSubKSP",
    _Type.BJACOBI: "getBJacobiSubKSP",
    _Type.ASM: "getASMSubKSP",
}


def forget_failure(pc: PETSc.PC) -> None:
    """A factorisation that has failed once would go on failing, whatever the matrix."""
    pc.setFailedReason(PETSc.PC.FailedReason.NOERROR)
    if pc.getType() in (*DIRECT, _Type.ILU, _Type.ICC):
        operators = pc.getOperators()
        pc.reset()
        pc.setOperators(*operators)
    elif inner := getattr(pc, _INNER_SOLVERS.get(pc.getType(), ""), None):
        for solver in inner():
            forget_failure(solver.getPC())


def add_to_diagonal(matrix: PETSc.Mat, shift: PETSc.Vec) -> None:
    if matrix.getType() == PETSc.Mat.Type.NEST:
        for index, part in enumerate(shift.getNestSubVecs()):
            if block := matrix.getNestSubMatrix(index, index):
                add_to_diagonal(block, part)
        matrix.assemble()
    elif matrix.getType() != PETSc.Mat.Type.MFFD:
        # A block of multipliers has no diagonal, but one that is pinned gets a shift all the same.
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        rows = np.flatnonzero(values := shift.array_r)
        places = (rows + matrix.getOwnershipRange()[0]).astype(PETSc.IntType)[:, None]
        matrix.setValuesRCV(places, places, values[rows][:, None], PETSc.InsertMode.ADD)
        matrix.assemble()
