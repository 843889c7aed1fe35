"""The drop-in replacement for DOLFINx's NonlinearProblem."""

from collections.abc import Sequence
from typing import Any

from mpi4py import MPI  # noqa: F401

import ufl
from dolfinx import fem
from dolfinx.fem.petsc import NonlinearProblem, assemble_matrix
from petsc4py import PETSc

from ..newton.rule import StepRule
from ..rescue.ladder import rescue_or_default
from ..steps.corrected import rule_or_default
from .assembly import component_labels
from .callbacks import Callbacks
from .norms import Norm, check_norm, inner_products
from .options import checked_options, rule_from_options, scoped_options
from .petsc_equations import Workspace
from .result import SolveResult
from .snes import AdaptiveSNES
from .steering import Steering


class AdaptiveNonlinearProblem(NonlinearProblem):
    """DOLFINx's `NonlinearProblem`, with a step rule in place of PETSc's line search.

    It solves F(u; v) = 0 for all v by steps u + tδ along the Newton update δ, and aims at the
    solution to which the flow u' = −F'(u)⁻¹F(u) leads. Where that flow ends or crawls, other
    methods take over. Construction and `solve` are collective, and `step`, `norm`, `rescue` and
    the options must agree across ranks.

    Example:
        >>> from dolfinx import mesh
        >>> V = fem.functionspace(mesh.create_unit_interval(MPI.COMM_WORLD, 8), ("Lagrange", 1))
        >>> u, v = fem.Function(V), ufl.TestFunction(V)
        >>> F = (u.dx(0) * v.dx(0) + ufl.atan(u - 30) * v) * ufl.dx
        >>> problem = AdaptiveNonlinearProblem(F, u, petsc_options_prefix="example_")
        >>> round(float(problem.solve().x.array[0]), 6), problem.result.converged
        (30.0, True)
    """

    # The parent's destructor reads these, also after a constructor that raised.
    _snes = _A = _b = _x = _P_mat = _workspace = None  # type: Any

    def __init__(
        self,
        F: ufl.Form | Sequence[ufl.Form],
        u: fem.Function | Sequence[fem.Function],
        *,
        petsc_options_prefix: str,
        bcs: Sequence[fem.DirichletBC] | None = None,
        J: ufl.Form | Sequence[Sequence[ufl.Form]] | None = None,
        P: ufl.Form | Sequence[Sequence[ufl.Form]] | None = None,
        kind: str | Sequence[Sequence[str]] | None = None,
        petsc_options: dict | None = None,
        form_compiler_options: dict | None = None,
        jit_options: dict | None = None,
        entity_maps: Sequence[Any] | None = None,
        step: StepRule | None = None,
        norm: Norm = None,
        rescue: bool | None = None,
    ) -> None:
        """Set up the solver. All arguments but the last three are those of the parent class.

        Args:
            step: The rule that chooses t, whatever `snes_linesearch_type` says. If omitted, plain
                Newton steps come first, and are kept if the flow would have led to the same
                solution. Otherwise `CorrectedPrediction()` starts again from the guess.
            norm: How updates are measured: "L2", "H1", "H10" (the seminorm), "l2" (on the degrees
                of freedom), or a bilinear form for each unknown. If omitted, the norm of each
                space's own Sobolev space.
            rescue: Whether to go on by other means where the Newton flow ends or crawls. If
                omitted, only where no rule is named.
        """
        rule = rule_or_default(step)
        rescue_or_default(rescue, True)
        options = checked_options(petsc_options)
        check_norm(norm)
        with scoped_options(petsc_options_prefix, options):
            database = PETSc.Options(petsc_options_prefix)
            rule_from_options(database, rule)  # to refuse bad ones before anything is compiled
            norm = database.getString("snes_adaptive_norm", "") or norm
        unknowns = [u] if isinstance(u, fem.Function) else list(u)
        products = inner_products(norm, [unknown.function_space for unknown in unknowns])

        super().__init__(
            F,
            u,
            petsc_options_prefix=petsc_options_prefix,
            bcs=bcs,
            J=J,
            P=P,
            kind=kind,
            form_compiler_options=form_compiler_options,
            jit_options=jit_options,
            entity_maps=entity_maps,
        )
        callbacks = Callbacks(u)
        context = self._adopt_callbacks(petsc_options_prefix, callbacks)
        gram = None if products is None else self._gram_matrix(products, jit_options)
        self._workspace = Workspace(self.x, gram, component_labels(unknowns), callbacks, context)
        self._snes.attach(Steering(step, rescue, self._workspace), options)

        if self.P_mat is not None and self.P_mat.getType() == PETSc.Mat.Type.NEST:
            # The parent's names for the splits, which it can only set on its own SNES.
            names = [f"{i}" if w.name == "f" else f"{w.name}_{i}" for i, w in enumerate(unknowns)]
            with scoped_options(petsc_options_prefix, options):
                splits = zip(names, self.P_mat.getNestISs()[0], strict=True)
                self._snes.getKSP().getPC().setFieldSplitIS(*splits)

    @property
    def result(self) -> SolveResult:
        """The outcome of the last solve, the same on every rank."""
        if self._snes.result is None:
            raise RuntimeError("There is no result yet. Call solve() first.")
        return self._snes.result

    @property
    def step(self) -> StepRule:
        """The step rule in force."""
        return self._snes.steering.rule

    def __del__(self) -> None:
        if self._workspace is not None:
            self._workspace.destroy()
        super().__del__()

    def _adopt_callbacks(self, prefix: str, callbacks: Callbacks) -> dict:
        """Move to an AdaptiveSNES with the parent's keywords, and return the residual's."""
        plain, self._snes = self._snes, AdaptiveSNES().create(self.A.comm)
        context = plain.getFunction()[1][2]
        jacobian_context = plain.getJacobian()[2][2]
        plain.destroy()
        self._snes.setOptionsPrefix(prefix)
        self._snes.setFunction(callbacks.residual, self.b, kargs=context)
        self._snes.setJacobian(callbacks.jacobian, self.A, self.P_mat, kargs=jacobian_context)
        return context

    def _gram_matrix(self, products: list[ufl.Form], jit_options: dict | None) -> PETSc.Mat:
        forms = fem.form(products, jit_options=jit_options)
        if isinstance(self.F, fem.Form):
            matrix = assemble_matrix(forms[0])
        else:
            blocks = [[form if form is row else None for form in forms] for row in forms]
            nested = self.A.getType() == PETSc.Mat.Type.NEST
            matrix = assemble_matrix(blocks, kind="nest" if nested else None)
        matrix.assemble()
        return matrix
