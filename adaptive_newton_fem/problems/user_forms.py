"""Calling a `Problem`'s functions for its forms, with the arguments that each of them names."""

from collections.abc import Callable, Mapping
from typing import Any

import ufl
from dolfinx import fem

from .description import Problem, functionals_of
from .measures import require_tags_select
from .parameters import Parameter, has_as_defaults, named_by
from .scalars import ScalarParts
from .slips import checked_expression, checked_form, explaining_slips, require_arguments
from .spaces import BuiltSpace


class UserForms:
    """Each call builds its form anew, in `u`, which holds the scalars too. All are collective.

    Attributes:
        constants: The parameters.
        scalars: None if there are none.
        condition_weights: A factor on the condition of each scalar.
    """

    def __init__(self, problem: Problem, built: BuiltSpace) -> None:
        self._problem, self._mesh_data, self._domain = problem, built.mesh_data, built.space.mesh
        self.constants = {n: Parameter(self._domain, v) for n, v in problem.parameters.items()}
        self._field, self._test = fem.Function(built.space, name="u"), ufl.TestFunction(built.space)
        self.scalars = ScalarParts(self._field, list(problem.scalars)) if problem.scalars else None
        self._symbols = self.scalars.symbols if self.scalars else {}
        self.condition_weights = [fem.Constant(self._domain, 1.0) for _ in problem.scalars]
        self.u = self.scalars.u if self.scalars else self._field

    def residual(self) -> ufl.Form:
        problem, field = self._problem, self._field
        if problem.energy is None:
            assert problem.residual is not None
            role, form = "residual", self._form("residual", problem.residual, 1, field, self._test)
        else:
            role, form = "energy", self._form("energy", problem.energy, 0, field)
        if field not in form.coefficients():
            raise ValueError(f"The {role} does not depend on u, its first argument.")
        conditions = []
        for name, function in problem.scalars.items():
            conditions.append(self._form(f"condition of {name}", function, 0, field))
            if field not in conditions[-1].coefficients():
                raise ValueError(
                    f"The condition of {name} does not depend on u, its first argument."
                )
        for (name, symbol), condition in zip(self._symbols.items(), conditions, strict=True):
            if symbol in form.constants():
                continue
            if problem.energy is None or symbol in condition.constants():
                raise ValueError(
                    f"The {role} does not use the scalar {name}. Let it take that as an argument."
                )
            form += ufl.Form([i.reconstruct(symbol * i.integrand()) for i in condition.integrals()])
        form = form if problem.energy is None else ufl.derivative(form, field, self._test)
        if self.scalars is None:
            return form
        rows = zip(
            map(self._lifted, conditions),
            range(len(conditions)),
            self.condition_weights,
            strict=True,
        )
        return sum((self.scalars.tested(*row) for row in rows), self._lifted(form))

    def residual_without_names(self, values: Mapping[str, float]) -> ufl.Form | None:
        """So a stored run is still recognised after a number in its form has been given a name."""
        residual = self._problem.residual
        if (
            residual is None
            or self.scalars
            or not has_as_defaults(residual, named_by(residual, 2, values))
        ):
            return None
        named = self.named("The residual", residual, ["u", "v"])
        others = {name: value for name, value in named.items() if name not in values}
        return residual(self._field, self._test, **others)

    def functionals(self) -> list[ufl.Form]:
        functions = functionals_of(self._problem).items()
        return [
            self._lifted(self._form(f"functional {n!r}", f, 0, self._field)) for n, f in functions
        ]

    def storage(self) -> ufl.Form | None:
        """The mass, given u as the residual is. So it may also be a nonlinear storage term."""
        if self._problem.mass is None:
            return None
        stored = self._form("mass", self._problem.mass, 1, self._field, self._test)
        if self._field not in stored.coefficients():
            raise ValueError("The mass does not depend on u. Give u * v * ufl.dx, say.")
        return self._lifted(stored)

    def norm(self) -> Any:
        """A name, a form or None. The user's own form measures the field alone."""
        if not callable(norm := self._problem.norm):
            return norm
        trial = ufl.TrialFunction(self._field.function_space)
        return self._lifted(self._form("norm", norm, 2, trial, self._test))

    def margins(self) -> Any:
        """The vector of all that must not be negative, or None."""
        if self._problem.admissible is None:
            return None
        made = self._called("admissible expression", self._problem.admissible, self._field)
        expression = checked_expression(made, self._domain.ufl_domain())
        unknowns = [
            *ufl.algorithms.extract_coefficients(expression),
            *ufl.algorithms.analysis.extract_constants(expression),
        ]
        if not {self._field, *self._symbols.values()} & set(unknowns):
            raise ValueError("The admissible expression does not depend on u, its first argument.")
        return self._lifted(expression)

    def named(self, role: str, function: Callable[..., Any], leading: list[str]) -> dict[str, Any]:
        """The arguments that a function gets after its leading ones."""
        offered = {**self.constants, "mesh_data": self._mesh_data}
        offered |= self._symbols if "u" in leading else {}
        named = named_by(function, len(leading), offered)
        if "mesh_data" in named and self._mesh_data is None:
            raise ValueError("mesh_data is only available where mesh= is a file or gives MeshData.")
        require_arguments(role, function, leading, named)
        return named

    def _lifted(self, form: Any) -> Any:
        return self.scalars.lifted(form) if self.scalars else form

    def _called(self, role: str, function: Callable[..., Any], *arguments: Any) -> Any:
        named = self.named(f"The {role}", function, ["u", "v"][: len(arguments)])
        with explaining_slips(role):
            return function(*arguments, **named)

    def _form(
        self, role: str, function: Callable[..., Any], rank: int, *arguments: Any
    ) -> ufl.Form:
        made = self._called(role, function, *arguments)
        form = checked_form(role, made, rank, self._domain.ufl_domain())
        require_tags_select(role, form, self._domain)
        return form
