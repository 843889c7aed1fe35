"""A `Problem` built on a communicator, which takes and gives fields in the layout's order."""

import hashlib
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse
import ufl
from dolfinx import default_scalar_type, fem, la
from dolfinx.fem import petsc
from ufl.algorithms.check_arities import ArityMismatch

from .._cache import jit_options
from .._hashing import scattered
from ..newton.components import Components
from .conditions import (
    checked_conditions,
    copy_values,
    on_whole_boundary,
    require_some_dofs,
    takes_points,
)
from .description import Problem, common_settings, functionals_of
from .identity import EXACT, checksum, field_marks, form_marks
from .layout import Layout, dof_positions, gathered
from .measures import require_tags_select
from .named_conditions import NamedConditions
from .parameters import Parameter, has_as_defaults, named_by, require_known
from .parts import checked_parts, parts_of
from .slips import checked_form, explaining_slips, require_arguments
from .spaces import BuiltSpace

# A rough displacement of this size, against the domain's, inverts no cell.
_SMALL_STRAIN = 1e-5
# Two assemblies of one quantity agree to this share of its largest entry.
_ROUNDING = 1e-12


class DiscreteProblem:
    """The forms and conditions of a problem on its built space. Every method is collective."""

    def __init__(self, problem: Problem, built: BuiltSpace) -> None:
        if np.dtype(default_scalar_type) != np.float64:
            raise ValueError("Sweeps need DOLFINx and PETSc built for real double precision.")
        self.comm, self._mesh_data, self.space = built
        self.positions = dof_positions(self.space)
        self.layout = Layout.of(self.space, self.positions)
        self.size = len(self.layout.points)
        self._owned = self.space.dofmap.index_map.size_local * self.space.dofmap.index_map_bs

        parts = parts_of(self.layout, problem.parts)
        self.description, self.values = problem, dict(problem.parameters)
        self._constants = {n: Parameter(self.space.mesh, value) for n, value in self.values.items()}

        self.u = fem.Function(self.space, name="u")
        trial, test = ufl.TrialFunction(self.space), ufl.TestFunction(self.space)
        self.F = self._built_residual()
        self.J = ufl.derivative(self.F, self.u, trial)
        self.residual, self.jacobian = self.compiled(self.F), self.compiled(self.J)
        self.norm: Any = problem.norm
        if callable(problem.norm):
            self.norm = self._form("norm", problem.norm, 2, trial, test)
        self._functional_forms = self._built_functionals()
        self._functionals = [self.compiled(form) for form in self._functional_forms]
        self.mass: ufl.Form | None = None
        if problem.mass is not None:
            # Given u, as the residual is, the form may also be that of a nonlinear storage term.
            stored = self._form("mass", problem.mass, 1, self.u, test)
            if self.u not in stored.coefficients():
                raise ValueError("The mass does not depend on u. Give u * v * ufl.dx, say.")
            self.mass = ufl.derivative(stored, self.u, trial)
        self._frozen = {name for name, constant in self._constants.items() if constant.was_read}

        first_component = test[(0,) * len(test.ufl_shape)] if test.ufl_shape else test
        self.weights = self._assembled(self.compiled(first_component * ufl.dx))
        self._by_name = None
        self._in_conditions = named_by(problem.bcs, 1, self.values) if callable(problem.bcs) else {}
        if isinstance(problem.bcs, Mapping):
            self._by_name = NamedConditions(problem.bcs, self.space, self._mesh_data, parts)
            self._in_conditions = self._by_name.depend_on(self.values)
        self.bcs = self._conditions()
        self.prescribed = self._prescribed_values()  # NaN where the value is free

    def set_parameter(self, name: str, value: float) -> None:
        """Change a value in the forms, in `bcs` and in `prescribed`, all in place."""
        require_known([name], self.values)
        if value == self.values[name]:
            return
        if name in self._frozen:
            raise ValueError(
                f"A form turns {name} into a plain number, so it cannot vary. Use the Constant "
                f"itself, as in ufl.sqrt({name}), without float(), .value or math."
            )
        self._constants[name].value = self.values[name] = float(value)
        if name in self._in_conditions:
            copy_values(self._conditions(), self.bcs)
            self.prescribed[:] = self._prescribed_values()

    def matrix(self, form: fem.Form) -> scipy.sparse.csr_array:
        """A bilinear form's matrix with no conditions, in the layout's order. On one rank only."""
        order = np.argsort(self.positions)
        return scipy.sparse.csr_array(fem.assemble_matrix(form).to_scipy())[order][:, order]

    def has_in_form(self, name: str) -> bool:
        return self._constants[name] in self.F.constants()

    def require_variable(self, name: str, other: float) -> None:
        """Refuse a parameter from which the user's functions compute data, which would stay put."""
        mass, constant = self.description.mass, self._constants[name]

        def data_at(value: float) -> list:
            constant.value = value
            try:
                forms = [self._built_residual(), *self._built_functionals()]
                if mass is not None:
                    forms.append(self._form("mass", mass, 1, self.u, ufl.TestFunction(self.space)))
            finally:
                constant.value = self.values[name]
            return [form_marks(form, self.u) for form in forms]

        # Data that are drawn at random differ anyway.
        if (now := data_at(self.values[name])) != data_at(other) and now == data_at(
            self.values[name]
        ):
            raise ValueError(
                f"A form holds data that are computed from {name} once, as by interpolation, so "
                f"they cannot vary with it. Write the expression in {name} into the form itself."
            )

    @np.errstate(all="ignore")
    def settings(self) -> dict[str, Any]:
        """What every result records of its problem."""
        return common_settings(self.description, self.size, self.values) | {
            "parts": checked_parts(self.description.parts),
            "shifts_freely": self._shifts_freely(),
        }

    def compiled(self, form: ufl.Form) -> fem.Form:
        try:
            return fem.form(form, jit_options=jit_options())
        except ArityMismatch:  # not an Exception, so it would pass by the user's handlers
            raise TypeError(
                "Every term of the residual must be linear in v, and of a norm in both arguments. "
                "Is a factor missing?"
            ) from None

    def assign(self, values: np.ndarray) -> None:
        """Set u."""
        self.u.x.array[:] = values[self.positions]

    def gather(self, local: np.ndarray) -> np.ndarray:
        """The whole field, from each rank's array of degrees of freedom."""
        if self.comm.size > 1:
            return gathered(self.comm, self.positions[: self._owned], local[: self._owned])
        values = np.empty(self.size)
        values[self.positions] = local
        return values

    def functionals(self, values: np.ndarray) -> list[float]:
        self.assign(values)
        return [self.comm.allreduce(fem.assemble_scalar(form)) for form in self._functionals]

    def jacobian_matrix(self, values: np.ndarray, matrix: Any = None) -> Any:
        """The Jacobian in PETSc, with unit rows and columns where values are prescribed."""
        self.assign(values)
        matrix = petsc.create_matrix(self.jacobian) if matrix is None else matrix
        matrix.zeroEntries()
        petsc.assemble_matrix(matrix, self.jacobian, bcs=self.bcs)
        matrix.assemble()
        return matrix

    def sample_fields(self) -> list[np.ndarray]:
        """Fields of many sizes and both signs, some smooth enough for any residual to be finite."""
        rough = scattered(np.arange(self.size), stream=1)
        return [
            size * (offset + roughness * rough)
            for size in (1e-4, 1.0, 1e3)
            for offset, roughness in ((0.5, 1e-4), (-0.5, 1e-4), (0.0, 1.0))
        ]

    @cached_property
    def symmetric(self) -> bool:
        """Whether the Jacobian is symmetric, whatever the field and the parameters."""
        if not self.is_symmetric_now():
            return False
        if not self.values:
            return True
        # A term may be switched off by a parameter that is 0 or 1, or equal to another.
        for index, (name, constant) in enumerate(self._constants.items()):
            constant.value = (self.values[name] or 1) * (1 - 1 / (np.pi + index))
        try:
            return self.is_symmetric_now()
        finally:
            for name, constant in self._constants.items():
                constant.value = self.values[name]

    @np.errstate(all="ignore")
    def is_symmetric_now(self) -> bool:
        """Whether it is so at the present values, at every sample field where it is finite."""
        verdicts, matrix = [], petsc.create_matrix(self.jacobian)
        for values in self.sample_fields():
            matrix = self.jacobian_matrix(values, matrix)
            probe, product = matrix.createVecs()
            transposed = product.duplicate()
            probe.array[:] = scattered(self.positions[: self._owned], stream=2)
            matrix.mult(probe, product)
            matrix.multTranspose(probe, transposed)
            free = np.isnan(self.prescribed)
            one, other = (np.where(free, self.gather(v.array), 0) for v in (product, transposed))
            if np.isfinite(one).all():
                # Each component by itself, or steel beside it would hide a soft one's lack of it.
                gaps, sizes = Components(self.layout.component).largest(
                    np.array([one - other, one])
                )
                verdicts.append(bool((gaps <= _ROUNDING * sizes).all()))
            for vector in (probe, product, transposed):
                vector.destroy()
        matrix.destroy()
        return bool(verdicts) and all(verdicts)

    @np.errstate(all="ignore")
    def identity(self) -> dict[str, Any]:
        """Marks that change with the problem: a signature, and values for what that misses."""
        layout, samples = self.layout, self.sample_fields()
        residuals, functionals = [], []
        for values in samples:
            functionals += self.functionals(values)
            residuals.append(checksum(self._assembled(self.residual)))
        norm = self.norm
        if isinstance(norm, ufl.Form):
            self.assign(samples[-1])
            norm = [checksum(self._assembled(self.compiled(ufl.action(norm, self.u))))]
        form = self._form_without_names()
        return {
            "mesh": [hashlib.sha256(layout.cells.tobytes()).hexdigest(), checksum(layout.nodes)],
            "element": layout.elements,
            "form": [
                form.signature(),
                *residuals,
                *(checksum(c.value) for c in form.constants()),
            ],
            "boundary conditions": [
                checksum(self.prescribed),
                checksum(np.isnan(self.prescribed)),
            ],
            "norm": norm,
            "mass": None if self.mass is None else _marks(self.mass),
            "functionals": [checksum(np.abs(functionals))],
            **self.exact_marks(),
        }

    def exact_marks(self) -> dict[str, Any]:
        others = {"mass": [self.mass], "norm": [self.norm], "functionals": self._functional_forms}
        return {
            f"{EXACT}the {name}": [form_marks(f, self.u) for f in forms if isinstance(f, ufl.Form)]
            for name, forms in ({"form": [self._form_without_names()]} | others).items()
        } | {f"{EXACT}the boundary conditions": field_marks(self.prescribed)}

    def _form_without_names(self) -> ufl.Form:
        """So a stored run is still recognised after a number in its form has been given a name."""
        residual = self.description.residual
        if residual is None or not has_as_defaults(residual, named_by(residual, 2, self.values)):
            return self.F
        named = self._named("The residual", residual, ["u", "v"])
        others = {name: value for name, value in named.items() if name not in self.values}
        return residual(self.u, ufl.TestFunction(self.space), **others)

    def _built_residual(self) -> ufl.Form:
        problem, test = self.description, ufl.TestFunction(self.space)
        if problem.energy is None:
            assert problem.residual is not None
            role, form = "residual", self._form("residual", problem.residual, 1, self.u, test)
        else:
            role, form = "energy", self._form("energy", problem.energy, 0, self.u)
        if self.u not in form.coefficients():
            raise ValueError(f"The {role} does not depend on u, its first argument.")
        return form if problem.energy is None else ufl.derivative(form, self.u, test)

    def _built_functionals(self) -> list[ufl.Form]:
        functions = functionals_of(self.description).items()
        return [self._form(f"functional {name!r}", f, 0, self.u) for name, f in functions]

    def _assembled(self, form: fem.Form) -> np.ndarray:
        vector = fem.assemble_vector(form)
        vector.scatter_reverse(la.InsertMode.add)
        return self.gather(vector.array)

    def _form(
        self, role: str, function: Callable[..., Any], rank: int, *arguments: Any
    ) -> ufl.Form:
        named = self._named(f"The {role}", function, ["u", "v"][: len(arguments)])
        with explaining_slips(role):
            form = function(*arguments, **named)
        form = checked_form(role, form, rank, self.space.mesh.ufl_domain())
        require_tags_select(role, form, self.space.mesh)
        return form

    def _named(self, role: str, function: Callable[..., Any], leading: list[str]) -> dict[str, Any]:
        offered = {**self._constants, "mesh_data": self._mesh_data}
        named = named_by(function, len(leading), offered)
        if "mesh_data" in named and self._mesh_data is None:
            raise ValueError("mesh_data is only available where mesh= is a file or gives MeshData.")
        require_arguments(role, function, leading, named)
        return named

    def _conditions(self) -> list[fem.DirichletBC]:
        bcs = self.description.bcs
        if isinstance(bcs, Mapping):
            assert self._by_name is not None
            self._by_name.renew(self.values)
            return self._by_name.conditions
        if not callable(bcs):
            return [] if bcs is None else on_whole_boundary(self.space, bcs)
        named = self._named("bcs", bcs, ["V"])
        try:
            conditions = checked_conditions(bcs(self.space, **named))
        except Exception:
            numbers = {name: self.values[name] for name in named if name in self.values}
            if not takes_points(of_points := partial(bcs, **named | numbers)):
                raise
            return on_whole_boundary(self.space, of_points)
        require_some_dofs(conditions, self.comm)
        return conditions

    def _prescribed_values(self) -> np.ndarray:
        prescribed = np.full(self.positions.size, np.nan)
        for bc in self.bcs:
            bc.set(prescribed)
        return self.gather(prescribed)

    def _shifts_freely(self) -> list[bool]:
        """For each component, whether adding a constant leaves the residual as it is."""
        components = range(self.layout.component.max() + 1)
        if not any(part.shape for part in parts_of(self.layout)):
            return [False] * len(components)  # only vectors are drawn by it

        def residual(values: np.ndarray) -> np.ndarray:
            self.assign(values)
            return self._assembled(self.residual)

        size = _SMALL_STRAIN * np.ptp(self.layout.nodes, axis=0).max()
        sample = size * scattered(np.arange(self.size), stream=1)
        before = residual(sample)
        changes = [
            residual(sample + size * (self.layout.component == c)) - before for c in components
        ]
        return [bool(np.abs(d).max() <= _ROUNDING * np.abs(before).max()) for d in changes]


def _marks(form: ufl.Form) -> list[str | float]:
    return [form.signature(), *(checksum(constant.value) for constant in form.constants())]
