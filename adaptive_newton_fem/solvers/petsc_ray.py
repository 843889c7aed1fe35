"""The vector work of one SNES iteration: norms of the update, trial points, and the step."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
from dolfinx import fem
from dolfinx.fem.petsc import set_bc
from petsc4py import PETSc

from ..steps import stopping
from ..steps.rule import Step, Trial, Update
from .fields import Fields

_MAXIMUM = PETSc.NormType.INFINITY
_FAILED_TRIAL = Trial(np.float64(np.inf), np.float64(np.nan), np.False_)


class PetscRay:
    """A `Ray` on PETSc vectors. PETSc's update Y is −δ, and the corrections here are −e and −w."""

    def __init__(
        self, template: PETSc.Vec, gram: PETSc.Mat | None, fields: Fields, context: dict
    ) -> None:
        """Make the work vectors.

        Args:
            template: A vector laid out like the unknown.
            gram: The norm's matrix; None for the Euclidean norm.
            fields: The fields of the unknown.
            context: The keywords that DOLFINx passes to its residual assembly.
        """
        self._gram, self._fields, self._context = gram, fields, context
        self._vectors = [template.duplicate() for _ in range(6)]
        self._point, self._base, self._defect, self._error, self._kept, self._work = self._vectors
        for vector in self._vectors:
            vector.setAttr("_blocks", template.getAttr("_blocks"))

    def destroy(self) -> None:
        for owned in [*self._vectors, self._gram]:
            if owned is not None:
                owned.destroy()

    @contextmanager
    def along(
        self, snes: PETSc.SNES, x: PETSc.Vec, y: PETSc.Vec, negligible: Callable[..., Any]
    ) -> Iterator[None]:
        """Work on the iterate x and the update −y. `negligible(update, landing, contracted)`."""
        self._snes, self._x, self._y, self._negligible = snes, x, y, negligible
        self._has_base = False
        try:
            yield
        finally:
            # A reference cycle would leave collective destructors to the cycle collector.
            del self._snes, self._x, self._y, self._negligible

    def update(self, contracted: float, guess_largest: float) -> Update:
        self._largest = self._y.norm(_MAXIMUM)
        self._point.waxpy(-1.0, self._y, self._x)
        small = self._negligible(self._largest, self._point.norm(_MAXIMUM), contracted)
        sizes = (self._largest, self._x.norm(_MAXIMUM), guess_largest)
        return Update(self._norm(self._y), *sizes, small)

    def trial(self, t: Any, corrected: bool, active: Any) -> Trial:
        t = float(t)
        if t != 1 and not self._has_base:
            self._x.copy(self._point)
            self._residual(self._base)
            self._has_base = True
        self._point.waxpy(-t, self._y, self._x)
        if corrected:
            self._point.axpy(-1.0, self._kept)
        self._residual(self._defect)
        if t != 1:
            self._defect.axpy(t - 1, self._base)
        if not np.isfinite(self._defect.norm()):
            return _FAILED_TRIAL

        solved = self._solve()
        self._point.axpy(-1.0, self._error)
        small = self._negligible(
            self._error.norm(_MAXIMUM),
            self._point.norm(_MAXIMUM),
            stopping.contraction_within(self._largest),
        )
        norm = self._norm(self._error)
        along = np.float64(self._y.dot(self._work).real)
        if self._swamps_a_field():
            self._error.zeroEntries()
            small = False
        return Trial(norm, along, np.bool_(small and solved and np.isfinite(norm)))

    def keep(self, chosen: Any, accumulate: bool) -> None:
        if chosen and accumulate:
            self._kept.axpy(1.0, self._error)
        elif chosen:
            self._error.copy(self._kept)

    def take(self, step: Step) -> None:
        """Turn PETSc's update into the chosen step."""
        self._y.scale(float(step.t))
        if step.corrected:
            self._y.axpy(1.0, self._kept)

    def _swamps_a_field(self) -> bool:
        """Whether the correction, though small in the norm, would wreck a much smaller field."""
        if not self._fields:
            return False
        x, y, error = (self._fields.largest(v.array_r) for v in (self._x, self._y, self._error))
        return bool((error > 100 * np.maximum(x, y)).any())

    def _norm(self, vector: PETSc.Vec) -> np.float64:
        if self._gram is None:
            vector.copy(self._work)
        else:
            self._gram.mult(vector, self._work)
        # Rounding can take a seminorm's square below zero.
        return np.sqrt(abs(vector.dot(self._work)))

    def _residual(self, out: PETSc.Vec) -> None:
        """F at the trial point, without lifting.

        DOLFINx lifts with the Jacobian at the point itself. While a Dirichlet condition is unmet,
        that would add a term of first order in t to every correction.
        """
        bcs, forms = self._context["bcs"], self._context["residual"]
        self._context["bcs"] = []
        try:
            self._snes.computeFunction(self._point, out)
        finally:
            self._context["bcs"] = bcs
        if not isinstance(forms, fem.Form):
            bcs = fem.bcs_by_block(fem.extract_function_spaces(forms), bcs)
        set_bc(out, bcs, x0=self._point, alpha=-1.0)

    def _solve(self) -> bool:
        snes, ksp = self._snes, self._snes.getKSP()
        rtol, atol = ksp.getTolerances()[:2]
        strict, adapts = ksp.getErrorIfNotConverged(), snes.getUseEW()
        # A correction needs few digits however small it is; a failed one only shortens the step.
        ksp.setTolerances(rtol=1e-4, atol=0.0)
        ksp.setErrorIfNotConverged(False)
        snes.setUseEW(False)
        try:
            self._error.zeroEntries()
            ksp.solve(self._defect, self._error)
        finally:
            ksp.setTolerances(rtol=rtol, atol=atol)
            ksp.setErrorIfNotConverged(strict)
            snes.setUseEW(adapts)
        return ksp.getConvergedReason() > 0
