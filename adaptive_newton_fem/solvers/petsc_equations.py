"""A SNES's callbacks and linear solver as `Equations`."""

from functools import cached_property
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ..newton.components import Components
from ..newton.equations import NO_EVALUATION, Vector, local_dot
from .assembly import prescribed_values, read, write
from .callbacks import Callbacks
from .operators import DIRECT, add_to_diagonal, forget_failure
from .reasons import linear_failure

# A Dirichlet condition that holds to this share needs no lifting.
_MET = 1e-15
# Above this, PETSc's norms and Krylov solvers overflow.
_LARGEST = 1e150
# One product with random weights may cancel by chance.
_TERM_SAMPLES = 3
_OUT_OF_ITERATIONS = PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT
_PC_FAILED = PETSc.KSP.ConvergedReason.DIVERGED_PCSETUP_FAILED


class Workspace:
    """What a problem keeps from solve to solve."""

    def __init__(
        self,
        template: PETSc.Vec,
        gram: PETSc.Mat | None,
        labels: tuple[np.ndarray, int],
        callbacks: Callbacks,
        context: dict[str, Any],
    ) -> None:
        """Make the work vectors.

        Args:
            template: A vector laid out like the unknown.
            gram: The norm's matrix; None for the Euclidean norm.
            labels: The component of each owned entry, and the number of components.
            callbacks: Ours, which the user may have replaced.
            context: The keywords that DOLFINx passes to its residual assembly.
        """
        self.gram, self.callbacks, self.context = gram, callbacks, context
        self.given, self.got = template.duplicate(), template.duplicate()
        for vector in (self.given, self.got):
            vector.setAttr("_blocks", template.getAttr("_blocks"))
        self.comm = comm = template.comm.tompi4py()
        self.components = Components(*labels, lambda sizes: _greatest(comm, sizes))

    @cached_property
    def weights(self) -> np.ndarray:
        """Rows of fixed random numbers between −1 and 1."""
        shape = _TERM_SAMPLES, self.components.labels.size
        return np.random.default_rng(self.comm.rank).uniform(-1, 1, shape)

    def destroy(self) -> None:
        for owned in (self.given, self.got, self.gram):
            if owned is not None:
                owned.destroy()


class PetscEquations:
    """Lives for one solve, since a lasting reference to the SNES would make a cycle."""

    def __init__(self, snes: PETSc.SNES, workspace: Workspace) -> None:
        self._snes, self._ksp, self._work = snes, snes.getKSP(), workspace
        self._given, self._got = workspace.given, workspace.got
        self.components, self._unfinished_solves = workspace.components, 0
        self._pc, self.is_distributed = self._ksp.getPC(), workspace.comm.size > 1
        self.comm = workspace.comm
        self.is_direct = self._pc.getType() in DIRECT
        self._iterates = self._ksp.getType() != PETSc.KSP.Type.PREONLY
        self._solution, self._values = snes.getSolution(), snes.getFunction()[0]
        self._has_state = not workspace.callbacks.are_set_on(snes)
        self._got.set(np.inf)
        prescribed = prescribed_values(workspace.context, self._got)
        self.held = np.flatnonzero(prescribed != np.inf)
        self._prescribed = prescribed[self.held]
        if right_side := snes.getRhs():
            self._prescribed = self._prescribed + read(right_side)[self.held]
        self._slack = _MET * np.abs(self._prescribed)
        self.forget()

    def forget(self) -> None:
        """Evaluate F afresh, since it may have changed."""
        self._last = self._iterate = self._lifted = NO_EVALUATION
        self._evaluated_at = self._published = self._last[0]

    def residual(self, x: Vector) -> Vector:
        if x is self._iterate[0]:
            return self._iterate[1]
        if x is not self._last[0]:
            # DOLFINx lifts with the Jacobian at x. While a condition is unmet, that would add a
            # term of first order in t to every correction.
            context = self._work.context
            bcs, context["bcs"] = context["bcs"], []
            try:
                values = self._evaluated(x)
            finally:
                context["bcs"] = bcs
            values[self.held] = x[self.held] - self._prescribed
            self._last = x, values
        if x is self._lifted[0]:
            self._iterate = self._last
        return self._last[1]

    def lifted_residual(self, x: Vector) -> Vector:
        # Users' callbacks may leave state for the Jacobian, so the last call must have been at x.
        if self._has_state and x is not self._evaluated_at:
            self.forget()
        if x is not self._lifted[0]:
            if self._anywhere(np.count_nonzero(abs(x[self.held] - self._prescribed) > self._slack)):
                self._lifted = x, self._evaluated(x)
            else:
                self._lifted = self._iterate = x, self.residual(x)
        return self._lifted[1]

    def publish(self, x: Vector) -> None:
        """Show an iterate in the SNES's vectors and in the user's functions."""
        values = self.lifted_residual(x)
        if x is not self._published:
            write(self._values, values)
            write(self._solution, x)
            self._published = x
        if x is not self._evaluated_at:
            self._work.callbacks.assign(self._solution)
            self._evaluated_at = x

    def factorise(self, x: Vector, shift: Vector | None = None) -> bool:
        snes, ksp = self._snes, self._ksp
        self.publish(x)
        self._matrix, preconditioner = snes.getJacobian()[:2]
        snes.computeJacobian(self._solution, self._matrix, preconditioner)
        if shift is not None:
            for matrix in {m.handle: m for m in (self._matrix, preconditioner)}.values():
                add_to_diagonal(matrix, write(self._given, shift))
        if self._pivot_failed() or ksp.getConvergedReason() == _PC_FAILED:
            forget_failure(self._pc)
        ksp.setOperators(self._matrix, preconditioner)
        self._pc.setUp()
        return not self._pivot_failed()

    def diagonal(self) -> Vector:
        if self._matrix.getType() == PETSc.Mat.Type.MFFD:
            return np.zeros_like(read(self._got))
        return read(self._matrix.getDiagonal(self._got))

    def solve(self, right: Vector, accuracy: float | None = None) -> Vector | None:
        snes, ksp = self._snes, self._ksp
        if loosens := accuracy and self._iterates:
            (rtol, atol, *_), adapts = ksp.getTolerances(), snes.getUseEW()
            ksp.setTolerances(rtol=accuracy, atol=0.0)
            snes.setUseEW(False)
        try:
            self._got.zeroEntries()
            ksp.solve(write(self._given, right), self._got)
        finally:
            if loosens:
                ksp.setTolerances(rtol=rtol, atol=atol)
                snes.setUseEW(adapts)
        if (reason := ksp.getConvergedReason()) == _OUT_OF_ITERATIONS:
            # Under snes_max_linear_solve_fail, the user makes do with what the solver has reached.
            self._unfinished_solves += not accuracy
            allowed = snes.getMaxLinearSolveFailures()
            return read(self._got) if max(self._unfinished_solves, 1) < allowed else None
        return read(self._got) if reason > 0 else None

    def linear_failure(self) -> str | None:
        return linear_failure(self._ksp)

    def substitute(self, right: Vector) -> Vector:
        self._pc.apply(write(self._given, right), self._got)
        return read(self._got)

    def times(self, vector: Vector) -> Vector:
        return self._product(self._matrix, vector)

    def term_sizes(self, changes: Vector) -> Vector:
        """From products with random weights, which any kind of matrix can form."""
        return np.abs([self.times(changes * row) for row in self._work.weights]).max(axis=0)

    def scatter(self) -> Vector:
        return self._work.weights[0]

    def weighted(self, vector: Vector) -> Vector:
        return vector if self._work.gram is None else self._product(self._work.gram, vector)

    def norm_diagonal(self) -> Vector:
        if self._work.gram is None:
            return np.ones(self.components.labels.size)
        return read(self._work.gram.getDiagonal(self._got)).real

    def total(self, numbers: np.ndarray) -> np.ndarray:
        if self.is_distributed:
            self._work.comm.Allreduce(MPI.IN_PLACE, numbers)
        return numbers

    def greatest(self, numbers: np.ndarray) -> np.ndarray:
        return _greatest(self._work.comm, numbers)

    def vetted(self, x: Vector, y: Vector) -> Vector:
        """The user's line search pre-check sees the step that is about to be taken."""
        if (registered := self._snes.getAttr("__precheck__")) is None:
            return y
        check, arguments, keywords = registered
        step = x - y
        check(write(self._given, x), write(self._got, step), *arguments, **keywords)
        checked = read(self._got)
        return x - checked if self._anywhere((checked != step).any()) else y

    def _evaluated(self, x: Vector) -> Vector:
        self._snes.computeFunction(write(self._given, x), self._got)
        self._evaluated_at, values = x, read(self._got)
        if not local_dot(values, values).real < _LARGEST:
            values[np.abs(values) > _LARGEST] = np.inf
        return values

    def _product(self, matrix: PETSc.Mat, vector: Vector) -> Vector:
        matrix.mult(write(self._given, vector), self._got)
        return read(self._got)

    def _pivot_failed(self) -> bool:
        return self._anywhere(self._pc.getFailedReason() != 0)

    def _anywhere(self, here: object) -> bool:
        if not self.is_distributed:
            return bool(here)
        return bool(self.greatest(np.array([bool(here)], float))[0])


def _greatest(comm: MPI.Comm, numbers: np.ndarray) -> np.ndarray:
    numbers = np.fmin(numbers, np.inf)  # with NaN, MPI's maximum could differ between ranks
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, numbers, op=MPI.MAX)
    return numbers
