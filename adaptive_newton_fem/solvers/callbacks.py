"""The SNES's residual and Jacobian: those of DOLFINx, with less work around the assembly."""

from collections.abc import Sequence
from typing import Any

from mpi4py import MPI  # noqa: F401

from dolfinx import fem, la
from dolfinx.fem import petsc
from petsc4py import PETSc

from .assembly import parts_of


class Callbacks:
    """Both take the keywords of DOLFINx's own, so a user may wrap them in the same way."""

    def __init__(self, u: fem.Function | Sequence[fem.Function]) -> None:
        self._u = u
        if isinstance(u, fem.Function):
            self._values, self._sums = u.x, fem.Function(u.function_space, dtype=u.dtype).x
            owned = u.x.index_map.size_local * u.x.block_size
            self._owned_values, self._all_sums = u.x.array[:owned], self._sums.array
            self._owned_sums = self._all_sums[:owned]

    def are_set_on(self, snes: PETSc.SNES) -> bool:
        """Whether F and J come from the forms alone, with no code of the user's."""
        residual, jacobian = snes.getFunction()[1], snes.getJacobian()[2]
        own = [self.residual, self.jacobian]
        return bool(residual and jacobian) and [residual[0], jacobian[0]] == own

    def assign(self, x: PETSc.Vec) -> None:
        """Copy the owned entries into the unknowns, and update their ghosts."""
        if isinstance(self._u, fem.Function):
            self._owned_values[:] = x.array_r
            self._values.scatter_forward()
            return
        for part in parts_of(x):
            part.ghostUpdate()
        petsc.assign(x, self._u)

    def residual(self, snes: PETSc.SNES, x: PETSc.Vec, b: PETSc.Vec, **context: Any) -> None:
        """With no condition to lift, it spares packing the Jacobian's data."""
        if context["bcs"]:
            petsc.assemble_residual(snes, x, b, **context)
            return
        self.assign(x)
        if isinstance(self._u, fem.Function):
            self._all_sums.fill(0)
            fem.assemble_vector(self._all_sums, context["residual"])
            self._sums.scatter_reverse(la.InsertMode.add)
            b.array_w[:] = self._owned_sums
            return
        for vector in (x, b):
            vector.setAttr("_blocks", context.get("_blocks"))
        for part in (parts := parts_of(b)):
            with part.localForm() as local:
                local.set(0)
        petsc.assemble_vector(b, context["residual"])
        for part in parts:
            part.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
            part.ghostUpdate()

    def jacobian(
        self, snes: PETSc.SNES, x: PETSc.Vec, J: PETSc.Mat, P: PETSc.Mat, **context: Any
    ) -> None:
        self.assign(x)
        for matrix, form in ((J, context["jacobian"]), (P, context["preconditioner"])):
            if form is not None:
                matrix.zeroEntries()
                petsc.assemble_matrix(matrix, form, context["bcs"], diag=1.0)
                matrix.assemble()
