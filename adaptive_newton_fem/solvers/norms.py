"""The function-space norms in which an update is measured."""

from collections.abc import Iterator, Sequence
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import default_scalar_type, fem

NAMES = ("L2", "H1", "H10", "l2")
type Norm = str | ufl.Form | Sequence[ufl.Form] | None


def check_norm(norm: object) -> None:
    """Raise unless `norm` is None, a known name, or bilinear forms."""
    if norm is None or (isinstance(norm, str) and norm in NAMES):
        return
    forms = norm if isinstance(norm, list | tuple) else [norm]
    if not all(isinstance(form, ufl.Form) and len(form.arguments()) == 2 for form in forms):
        shown = repr(norm) if isinstance(norm, str) else f"this {type(norm).__name__}"
        raise ValueError(
            f"Unknown norm: {shown}. Use one of {', '.join(NAMES)}, or a bilinear UFL form."
        )


def inner_products(norm: Norm, spaces: Sequence[fem.FunctionSpace]) -> list[ufl.Form] | None:
    """The norm's bilinear form on each space, or None for the Euclidean norm. Collective."""
    check_norm(norm)
    if isinstance(norm, str) or norm is None:
        return None if norm == "l2" else [_named(norm, space) for space in spaces]
    forms: list[Any] = [norm] if isinstance(norm, ufl.Form) else list(norm)
    if len(forms) != len(spaces) or any(
        argument.ufl_function_space() != space
        for form, space in zip(forms, spaces, strict=True)
        for argument in form.arguments()
    ):
        raise ValueError(
            "The norm needs one bilinear form for each unknown, with trial and test functions "
            "from that unknown's space."
        )
    return forms


def _named(name: str | None, space: fem.FunctionSpace) -> ufl.Form:
    mesh = space.mesh
    # The default weighs values against derivatives by the domain's size, so that the unit of
    # length does not matter.
    weight = 1 if name else fem.Constant(mesh, default_scalar_type(_extent(mesh) ** -2))
    terms = []
    for element, u, v in _parts(space.ufl_element(), *_arguments(space)):
        derivative = _derivative(element)
        if name in ("H1", "H10"):
            if derivative is None and name == "H10":
                raise ValueError(
                    'The norm "H10" cannot see the jumps of a discontinuous space. Use "L2", or '
                    "leave the norm out."
                )
            derivative = derivative and ufl.grad
        if name != "H10":
            terms.append(weight * ufl.inner(u, v))
        if name != "L2" and derivative is not None:
            terms.append(ufl.inner(derivative(u), derivative(v)))
    return sum(terms) * ufl.dx(domain=mesh)


def _arguments(space: fem.FunctionSpace) -> tuple[Any, Any]:
    return ufl.TrialFunction(space), ufl.TestFunction(space)


def _parts(element: Any, u: Any, v: Any) -> Iterator[tuple[Any, Any, Any]]:
    if not element.is_mixed:
        yield element, u, v
        return
    start = 0
    for sub in element.sub_elements:
        shape = sub.pullback.physical_value_shape(sub, ufl.domain.extract_unique_domain(u))
        entries = range(start, start + int(np.prod(shape)))
        start = entries.stop
        flat = [ufl.as_vector([w[i] for i in entries]) for w in (u, v)]
        yield from _parts(sub, *flat)


def _derivative(element: Any) -> Any:
    """The derivative that the element's own Sobolev space controls, if any."""
    if element.is_quadrature or element.embedded_superdegree == 0:
        return None
    if element.sobolev_space in (ufl.H1, ufl.H2):
        return ufl.grad
    vector = len(element.reference_value_shape) == 1
    return {"HDiv": ufl.div, "HCurl": ufl.curl}.get(element.sobolev_space.name) if vector else None


def _extent(mesh: Any) -> float:
    x = mesh.geometry.x
    bounds = np.concatenate([x.max(axis=0, initial=-np.inf), -x.min(axis=0, initial=np.inf)])
    mesh.comm.Allreduce(MPI.IN_PLACE, bounds, op=MPI.MAX)
    return float((bounds[:3] + bounds[3:]).max()) or 1.0
