"""The descriptions that `sweep` takes: a boundary value problem, or a small algebraic system."""

import numbers
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._checks import whole_number
from .named_conditions import check_named
from .parameters import Values, checked_values, named_by, require_known, require_usable_name
from .parts import PartNames, checked_parts
from .periodic import checked_axes
from .slips import require_arguments

type Known = Mapping[str, Callable[[np.ndarray], Any]]


@dataclass(frozen=True, kw_only=True)
class _Parametrised:
    parameters: Values = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "parameters", checked_values(self.parameters))

    def at(self, /, **values: float) -> Self:
        """The same problem at other values of its parameters. Nothing is compiled anew."""
        require_known(values, self.parameters)
        return replace(self, parameters={**self.parameters, **values})


@dataclass(frozen=True, kw_only=True)
class Problem(_Parametrised):
    """A boundary value problem F(u; v) = 0, told so that each rank can build its own copy.

    Its functions of u or of the space may take further arguments: any of the `parameters` by its
    name, and `mesh_data` for the tags of a mesh file. Those of u may also name the `scalars`.

    Example:
        >>> import ufl
        >>> from dolfinx.mesh import create_unit_interval
        >>> problem = Problem(
        ...     mesh=lambda comm: create_unit_interval(comm, 100),
        ...     residual=lambda u, v, lam: (u.dx(0) * v.dx(0) - lam * u**3 * v) * ufl.dx,
        ...     bcs=0.0,
        ...     parameters={"lam": 1.0},
        ... )
        >>> problem.at(lam=2).parameters
        {'lam': 2.0}

    Attributes:
        residual: Maps the unknown u and the test function v to a UFL form.
        energy: In place of `residual`, maps u to a form whose stationary points are the solutions.
            It is also the functional "energy".
        mesh: A mesh file, or a function from a communicator to a `Mesh` or `MeshData`.
        degree: The degree of the Lagrange space on `mesh`.
        shape: That of u's values in that space, such as (2,) for a displacement in the plane.
        space: In place of `degree` and `shape`, a function that gives a space of Lagrange elements:
            continuous or not, scalar, vector or mixed. It takes the `Mesh` if `mesh` is given, and
            otherwise a communicator.
        bcs: A number or a function of the points x, which u equals on the whole boundary; or a
            dictionary from the mesh's names or facet tags to such values; or a function from the
            space to its Dirichlet conditions; or None, for natural ones only.
        periodic: The axes along which opposite sides of the mesh are one, such as [0, 1].
        parameters: Numbers by name. A function that names one gets it as a `Constant`.
        scalars: Unknown numbers by name, each with a function from u to an integral that must
            vanish. One that an `energy` does not name is the multiplier of its integral.
        admissible: Maps u to an expression, or a list of them, that must nowhere be negative.
        mass: Maps u and v to the form m of the time derivative in m(∂u/∂t, v) + F(u; v) = 0, which
            decides stability where the Jacobian is not symmetric.
        parts: Names for the parts of u, or a dictionary from the names to how each is drawn.
        norm: A name as for `AdaptiveNonlinearProblem`, or a function from the trial and test
            functions to a bilinear form. If None, the space's own norm.
        functionals: By name, functions from u to a form that is recorded for each solution.
        known: By name, tests that recognise a solution from its nodal values. Known solutions come
            first in the catalogue and keep their colours.
        name: The title of tables and pictures.
    """

    residual: Callable[..., Any] | None = None
    energy: Callable[..., Any] | None = None
    mesh: Callable[[Any], Any] | str | os.PathLike | None = None
    degree: int = 1
    shape: tuple[int, ...] = ()
    space: Callable[[Any], Any] | None = None
    bcs: float | Mapping[Any, Any] | Callable[..., Any] | None = None
    periodic: Sequence[int] = ()
    scalars: Mapping[str, Callable[..., Any]] = field(default_factory=dict)
    admissible: Callable[..., Any] | None = None
    norm: str | Callable[..., Any] | None = None
    functionals: Mapping[str, Callable[..., Any]] = field(default_factory=dict)
    mass: Callable[..., Any] | None = None
    parts: PartNames | None = None
    known: Known = field(default_factory=dict)
    name: str = "problem"

    def __post_init__(self) -> None:
        super().__post_init__()
        checked_parts(self.parts)
        self._check_the_space()
        if (self.residual is None) == (self.energy is None):
            raise TypeError("A Problem needs either residual= or energy=, and not both.")
        if self.energy is None:
            _require_function("residual", self.residual, "(u, v)")
        else:
            _require_function("energy", self.energy, "u")
        if isinstance(self.bcs, Mapping):
            check_named(self.bcs)
        elif isinstance(self.bcs, numbers.Real):
            if not np.isfinite(float(self.bcs)):
                raise ValueError(f"bcs must be a finite number, not {self.bcs}.")
        elif self.bcs is not None:
            _require_function("bcs, unless it is a number,", self.bcs, "the space")
        if not isinstance(self.norm, str | None):
            _require_function("norm, unless it is a name,", self.norm, "(u, v)")
        if self.mass is not None:
            _require_function("mass", self.mass, "(u, v)")
        _require_named_functions("functionals", self.functionals, "u")
        _require_named_functions("known", self.known, "the nodal values")
        object.__setattr__(self, "periodic", checked_axes(self.periodic))
        if self.admissible is not None:
            _require_function("admissible", self.admissible, "u")
        _require_named_functions("scalars", self.scalars, "u")
        for name in self.scalars:
            require_usable_name(name, "a scalar")
            if name in self.parameters or name in functionals_of(self):
                raise ValueError(
                    f"{name!r} names a scalar, and a parameter or functional too. A scalar is "
                    "unknown and is recorded anyway, so leave the other out."
                )

    def _check_the_space(self) -> None:
        if self.mesh is None and self.space is None:
            raise ValueError("A Problem needs mesh= or space=.")
        maker = None if isinstance(self.mesh, str | os.PathLike) else self.mesh
        for make in (one for one in (maker, self.space) if one is not None):
            if not callable(make):
                raise TypeError(
                    "Each rank builds its own mesh, so mesh= and space= take a function of the "
                    "communicator, as in mesh=lambda comm: create_unit_square(comm, 32, 32)."
                )
            if named_by(make, 1, self.parameters):
                raise TypeError("The mesh cannot depend on a parameter. Scale the form instead.")
            require_arguments("mesh= or space=", make, ["comm"], [])
        whole_number("degree", self.degree, at_most=10)
        if not isinstance(self.shape, tuple | list):
            raise TypeError(f"shape must be a tuple, such as (2,), not {self.shape!r}.")
        shape = tuple(whole_number("Each entry of shape", n, at_most=100) for n in self.shape)
        object.__setattr__(self, "shape", shape)
        if shape and self.space is not None:
            raise ValueError("space= has a shape of its own, so leave shape= out.")


@dataclass(frozen=True, kw_only=True)
class System(_Parametrised):
    """A small system f(x) = 0, solved for many guesses at once in the Euclidean norm.

    Example:
        >>> circle_and_line = System(size=2, f=lambda x: [x[0] ** 2 + x[1] ** 2 - 1, x[0] - x[1]])

    Attributes:
        size: The number of unknowns, at most 100.
        f: Maps an array of shape (size, guesses) to `size` rows of values.
        jac: Maps it to the rows of the Jacobian, whose entries are numbers or arrays over the
            guesses. Finite differences if omitted.
        parameters: Numbers by name. Each function here gets those that it names.
        mass: The matrix M in M dx/dt + f(x) = 0, which decides stability where the Jacobian is not
            symmetric: a number, a diagonal, a matrix, or a function of one root that gives these.
        admissible: Maps x, as `f` gets it, to rows of values that must not be negative.
        functionals: By name, functions from one root to a number that is recorded for it.
        known: By name, tests that recognise a root from its coordinates.
        name: The title of tables and pictures.
    """

    size: int
    f: Callable[..., Any]
    jac: Callable[..., Any] | None = None
    mass: ArrayLike | Callable[..., ArrayLike] | None = None
    admissible: Callable[..., Any] | None = None
    functionals: Mapping[str, Callable[..., Any]] = field(default_factory=dict)
    known: Known = field(default_factory=dict)
    name: str = "system"

    def __post_init__(self) -> None:
        super().__post_init__()
        whole_number("size", self.size, at_most=100)
        _require_function("f", self.f, "x")
        if self.jac is not None:
            _require_function("jac", self.jac, "x")
        if self.admissible is not None:
            _require_function("admissible", self.admissible, "x")
        _require_named_functions("functionals", self.functionals, "x")
        _require_named_functions("known", self.known, "x")


def functionals_of(problem: Problem | System) -> dict[str, Callable[..., Any]]:
    """The user's, after the energy if there is one."""
    energy = getattr(problem, "energy", None)
    return ({} if energy is None else {"energy": energy}) | dict(problem.functionals)


def common_settings(problem: Problem | System, unknowns: int, values: Values) -> dict[str, Any]:
    """Scalars are recorded as the last functionals."""
    scalars = list(getattr(problem, "scalars", ()))
    return {
        "problem": str(problem.name),
        "unknowns": unknowns,
        "values": dict(values),
        "known": list(problem.known),
        "functionals": [*functionals_of(problem), *scalars],
        "scalars": scalars,
        "has_admissible": problem.admissible is not None,
    }


def _require_function(name: str, value: object, arguments: str) -> None:
    # UFL forms are callable, but are the likeliest thing to be passed by mistake.
    if not callable(value) or type(value).__module__.startswith("ufl"):
        raise TypeError(f"{name} must be a function of {arguments}, not a {type(value).__name__}.")


def _require_named_functions(name: str, values: object, arguments: str) -> None:
    if not isinstance(values, Mapping) or not all(isinstance(key, str) and key for key in values):
        raise TypeError(f"{name} must be a dictionary from names to functions of {arguments}.")
    for key, value in values.items():
        _require_function(f"{name}[{key!r}]", value, arguments)
