"""A `Problem` built on a communicator, which takes and gives fields in the layout's order."""

import hashlib
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse
import ufl
from dolfinx import default_scalar_type, fem, la
from dolfinx.fem import petsc
from ufl.algorithms.check_arities import ArityMismatch

from .._cache import compiling
from .._hashing import scattered
from ..newton.components import Components
from .admissible import FieldSet
from .conditions import Conditions
from .description import Problem, common_settings
from .identity import EXACT, checksum, field_marks, form_marks
from .layout import Layout
from .numbering import dof_positions, gathered
from .parameters import require_known
from .parts import checked_parts, parts_of
from .scalars import fitted
from .spaces import BuiltSpace
from .user_forms import UserForms

# A rough displacement of this size, against the domain's, inverts no cell.
_SMALL_STRAIN = 1e-5
# Two assemblies of one quantity agree to this share of its largest entry.
_ROUNDING = 1e-12


class DiscreteProblem:
    """The forms and conditions of a problem on its built space. Every method is collective.

    A vector has the `field_size` values of the `layout`, and then any scalars.
    """

    def __init__(self, problem: Problem, built: BuiltSpace) -> None:
        if np.dtype(default_scalar_type) != np.float64:
            raise ValueError("Sweeps need DOLFINx and PETSc built for real double precision.")
        self.comm, self.description, self.values = built.comm, problem, dict(problem.parameters)
        self._forms = forms = UserForms(problem, built)
        self.u, self.space, self._constants = forms.u, forms.u.function_space, forms.constants
        self._number(built.space)

        trial, test = ufl.TrialFunction(self.space), ufl.TestFunction(self.space)
        parts = parts_of(self.layout, problem.parts)
        self.F = forms.residual()
        self.J = ufl.derivative(self.F, self.u, trial)
        self.residual, self.jacobian = self.compiled(self.F), self.compiled(self.J)
        self.norm, self.functional_forms = forms.norm(), forms.functionals()
        self._functionals = [self.compiled(form) for form in self.functional_forms]
        storage, margins = forms.storage(), forms.margins()
        self.mass = None if storage is None else ufl.derivative(storage, self.u, trial)
        self.admissible = None
        if margins is not None:
            self.admissible = FieldSet(margins, self.u, self.positions)
        self._frozen = {name for name, constant in self._constants.items() if constant.was_read}

        first_component = test[(0,) * len(test.ufl_shape)] if test.ufl_shape else test
        self.weights = self._assembled(self.compiled(first_component * ufl.dx))[: self.field_size]
        self._conditions = Conditions(problem, built, forms, parts)
        self.bcs = self._conditions.bcs
        self.prescribed = self.gather(self._conditions.prescribed())  # NaN where the value is free
        if problem.scalars:
            self._weigh_conditions()

    def _number(self, field_space: fem.FunctionSpace) -> None:
        self.positions = positions = dof_positions(field_space)
        self.layout = Layout.of(field_space, positions, self.description.periodic)
        self.field_size, added = len(self.layout.points), np.arange(len(self.description.scalars))
        self.component = np.append(self.layout.component, self.layout.component.max() + 1 + added)
        self.size = self.component.size
        self._owned = self.space.dofmap.index_map.size_local * self.space.dofmap.index_map_bs
        if scalars := self._forms.scalars:
            self.positions = np.empty(positions.size + added.size, positions.dtype)
            self.positions[scalars.places] = positions
            self.positions[scalars.scalar_places] = self.field_size + added

    @np.errstate(all="ignore")
    def _weigh_conditions(self) -> None:
        """Scale each scalar's row to its column, so that no sign or factor hides an energy."""
        is_free = np.isnan(self.prescribed) & (np.arange(self.size) < self.field_size)
        for index, weight in enumerate(self._forms.condition_weights, self.field_size):
            unit = 1.0 * (np.arange(self.size) == index)
            for column, row in self._products(unit):
                factor = (column @ (row := row * is_free)) / (row @ row)
                if 0 < abs(factor) < np.inf:
                    is_parallel = (
                        abs(column * is_free - factor * row).max() <= _ROUNDING * abs(column).max()
                    )
                    weight.value = factor if is_parallel else 1.0
                    break

    def completed(self, fields: np.ndarray) -> np.ndarray:
        """Guesses for the field, each followed by the scalars that suit it best."""
        if not (count := self.size - self.field_size):
            return fields
        is_free = np.isnan(self.prescribed)

        def residual(field: np.ndarray, scalars: np.ndarray) -> np.ndarray:
            self.assign(np.where(is_free, np.append(field, scalars), self.prescribed))
            return self._assembled(self.residual)[is_free]

        scalars = [fitted(partial(residual, field), count) for field in fields]
        return np.hstack([fields, np.reshape(scalars, (-1, count))])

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
        if name in self._conditions.depend_on:
            self._conditions.renew(self.values)
            self.prescribed[:] = self.gather(self._conditions.prescribed())

    def matrix(self, form: fem.Form) -> scipy.sparse.csr_array:
        """A bilinear form's matrix with no conditions, in the layout's order. On one rank only."""
        order = np.argsort(self.positions)
        return scipy.sparse.csr_array(fem.assemble_matrix(form).to_scipy())[order][:, order]

    def has_in_form(self, name: str) -> bool:
        return self._constants[name] in self.F.constants()

    def require_variable(self, name: str, other: float) -> None:
        """Refuse a parameter from which the user's functions compute data, which would stay put."""
        built, constant = self._forms, self._constants[name]

        def data_at(value: float) -> list:
            constant.value = value
            try:
                forms = [built.residual(), *built.functionals(), built.storage()]
            finally:
                constant.value = self.values[name]
            return [form_marks(form, self.u) for form in forms if form is not None]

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
            with compiling() as options:
                return fem.form(form, jit_options=options)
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
        values = np.empty(self.size, np.result_type(local, float))
        values[self.positions] = local
        return values

    def functionals(self, values: np.ndarray) -> list[float]:
        """The user's, and then the scalars."""
        self.assign(values)
        integrals = [self.comm.allreduce(fem.assemble_scalar(form)) for form in self._functionals]
        return integrals + values[self.field_size :].tolist()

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

    def boundary_level_fields(self) -> list[np.ndarray]:
        """Rough fields about the Dirichlet values, which may lie far from all `sample_fields`."""
        if not (is_set := np.nan_to_num(self.prescribed) != 0).any():
            return []
        counts = np.bincount(self.component, is_set).clip(1)
        level = (np.bincount(self.component, np.nan_to_num(self.prescribed)) / counts)[
            self.component
        ]
        rough = scattered(np.arange(self.size), stream=1)
        return [level * (1 + roughness * rough) for roughness in (1e-3, 1e-6)]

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
        """Whether it is so at the present values, wherever a sample is finite and not zero."""
        verdicts, is_free = [], np.isnan(self.prescribed)
        for products in self._products(scattered(np.arange(self.size), stream=2)):
            one, other = (np.where(is_free, product, 0) for product in products)
            if np.isfinite(one).all() and one.any():
                # Each component by itself, or steel beside it would hide a soft one's lack of it.
                gaps, sizes = Components(self.component).largest(np.array([one - other, one]))
                verdicts.append(bool((gaps <= _ROUNDING * sizes).all()))
        return bool(verdicts) and all(verdicts)

    def _products(self, vector: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """J·vector and Jᵀ·vector at each sample field."""
        products, matrix = [], petsc.create_matrix(self.jacobian)
        given, product = matrix.createVecs()
        given.array[:], transposed = vector[self.positions[: self._owned]], product.duplicate()
        for values in self.sample_fields() + self.boundary_level_fields():
            self.jacobian_matrix(values, matrix).mult(given, product)
            matrix.multTranspose(given, transposed)
            products.append((self.gather(product.array), self.gather(transposed.array)))
        for owned in (given, product, transposed, matrix):
            owned.destroy()
        return products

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
        form = self._forms.residual_without_names(self.values) or self.F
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
            "scalars": list(self.description.scalars) or None,
            "admissible": self._admissible_marks(),
            **self.exact_marks(),
        }

    def exact_marks(self) -> dict[str, Any]:
        form = self._forms.residual_without_names(self.values) or self.F
        others = {"mass": [self.mass], "norm": [self.norm], "functionals": self.functional_forms}
        return {
            f"{EXACT}the {name}": [form_marks(f, self.u) for f in forms if isinstance(f, ufl.Form)]
            for name, forms in ({"form": [form]} | others).items()
        } | {f"{EXACT}the boundary conditions": field_marks(self.prescribed)}

    def _admissible_marks(self) -> list | None:
        if self.admissible is None:
            return None
        return form_marks(sum(self.admissible.expression) * ufl.dx(self.space.mesh), self.u)

    def _assembled(self, form: fem.Form) -> np.ndarray:
        vector = fem.assemble_vector(form)
        vector.scatter_reverse(la.InsertMode.add)
        return self.gather(vector.array)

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
        changes = [residual(sample + size * (self.component == c)) - before for c in components]
        return [bool(np.abs(d).max() <= _ROUNDING * np.abs(before).max()) for d in changes]


def _marks(form: ufl.Form) -> list[str | float]:
    return [form.signature(), *(checksum(constant.value) for constant in form.constants())]
