"""The C code and the data that assemble a UFL form in lanes."""

from dataclasses import dataclass
from typing import Any

from mpi4py import MPI  # noqa: F401

import ffcx.options
import numpy as np
import ufl
from dolfinx import fem
from ffcx.analysis import analyze_ufl_objects
from ffcx.codegeneration.backend import FFCXBackend
from ffcx.codegeneration.integral_generator import IntegralGenerator
from ffcx.codegeneration.lnodes import StatementList
from ffcx.ir.representation import compute_ir

from ..protocol import NotBatchable
from .compiler import Target
from .formatter import LaneFormatter

_KINDS = ("cell", "exterior_facet")

_SOURCE = """
INLINE void kernel_{index}(int wanted, vec *restrict A, const vec *restrict u, const Integral *data,
                           size_t entity) {{
  const double *restrict w = data->coefficients + entity * {values}, *restrict c = data->constants;
  const double *restrict coordinate_dofs = data->coordinates + entity * {coordinates};
  const int *restrict entity_local_index = data->facets + entity;
  for (int k = 0; k < {entries}; k++) A[k] = -ZERO;
{body}}}

static void tabulate_{index}(const Integral *data, int wanted, int unit, double *out) {{
  vec u[{dofs}] = {{0}}, A[{entries}];
  u[unit] += 1;
  for (size_t e = 0; e < data->count; e++) {{
    kernel_{index}(wanted, A, u, data, e);
    for (int k = 0; k < {entries}; k++) *out++ = A[k][0];
  }}
}}

static void add_{index}(const Integral *data, const vec *restrict x, vec *restrict out) {{
  for (size_t e = 0; e < data->count; e++) {{
    const int *dofs = data->dofs + e * {dofs};
    vec u[{dofs}], A[{entries}];
    for (int k = 0; k < {dofs}; k++) u[k] = x[dofs[k]];
    {scatter}
  }}
}}
"""
_VECTOR = """kernel_{index}(1 << GENERAL, A, u, data, e);
    for (int i = 0; i < {dofs}; i++) out[dofs[i]] += A[i];"""
_MATRIX = """kernel_{index}(1 << LINEAR | 1 << GENERAL, A, u, data, e);
    const int *slots = data->slots + e * {dofs} * {dofs};
    for (int i = 0; i < {dofs}; i++)
      for (int j = 0; j < (SYMMETRIC ? i + 1 : {dofs}); j++)
        out[slots[i * {dofs} + j]] += A[i * {dofs} + j];"""


@dataclass(frozen=True, eq=False)
class Integral:
    """One kernel, and the cells or facets that it runs on."""

    body: str
    definitions: dict[str, str]
    rank: int
    cells: np.ndarray
    facets: np.ndarray
    coefficients: np.ndarray  # as DOLFINx packs them, one row for each entity
    constants: np.ndarray


def assembly_source(integrals: list[Integral], dofs: int, coordinates: int) -> str:
    """The C functions add_residual, add_jacobian and tabulate, for cells of the given sizes."""
    pieces = list({k: v for part in integrals for k, v in part.definitions.items()}.values())
    adds: dict[int, list[str]] = {1: [], 2: []}
    cases = []
    for index, part in enumerate(integrals):
        pieces.append(
            _SOURCE.format(
                index=index,
                body=part.body,
                dofs=dofs,
                entries=dofs**part.rank,
                values=part.coefficients.shape[1],
                coordinates=coordinates,
                scatter=(_VECTOR if part.rank == 1 else _MATRIX).format(index=index, dofs=dofs),
            )
        )
        adds[part.rank].append(f"  add_{index}(model->integrals + {index}, x, out);")
        cases.append(f"  if (index == {index}) tabulate_{index}(data, 1 << dependence, unit, out);")
    for rank, name in ((1, "add_residual"), (2, "add_jacobian")):
        pieces += [f"static void {name}(const Model *model, const vec *x, vec *out) {{"]
        pieces += [*adds[rank], "}"]
    pieces += [
        "void tabulate(const Integral *data, int index, int dependence, int unit, double *out) {"
    ]
    return "\n".join([*pieces, *cases, "}"])


def integrals_of(
    form: ufl.Form, compiled: fem.Form, u: fem.Function, target: Target
) -> list[Integral]:
    """FFCx's kernels for a form, in DOLFINx's order and with the data that DOLFINx gives them."""
    if others := {part.integral_type() for part in form.integrals()} - set(_KINDS):
        raise NotBatchable(f"the form has {min(others).replace('_', ' ')} integrals")
    if compiled._cpp_object.needs_facet_permutations:
        raise NotBatchable("the form needs facet permutations")
    options = ffcx.options.get_options({"scalar_type": "float64"})
    ir = compute_ir(analyze_ufl_objects([form], "float64"), {}, "", options, False)
    kernels, (form_ir,) = {part.expression.name: part for part in ir.integrals}, ir.forms
    used = [form.coefficients()[i] for i in form_ir.original_coefficient_positions]
    before = used[: used.index(u)] if u in used else used
    offset = sum(function.ufl_element().dim for function in before)
    unknown = range(offset, offset + u.ufl_element().dim)
    packed, constants = fem.pack_coefficients(compiled), fem.pack_constants(compiled)

    integrals = []
    for kind in _KINDS:
        integral_type = fem.IntegralType[kind]
        names = [form_ir.integral_names[kind][i] for i in np.argsort(form_ir.subdomain_ids[kind])]
        for index, name in enumerate(names):
            entities = compiled._cpp_object.domains(integral_type, index)
            if len(entities):
                entities = entities.reshape(-1, 1 if kind == "cell" else 2)
                cells, facets = entities[:, 0], entities[:, -1]
                formatter = LaneFormatter(target, unknown)
                body = formatter.kernel(_syntax_tree(kernels[name], options))
                values = packed[integral_type, index].reshape(len(cells), -1)
                integrals.append(
                    Integral(
                        body, formatter.definitions, compiled.rank, cells, facets, values, constants
                    )
                )
    return integrals


def _syntax_tree(ir: Any, options: dict) -> Any:
    shapes = {shape for shape, _ in ir.expression.integrand}
    if len(shapes) > 1:
        raise NotBatchable("the cells have facets of two shapes")
    if not shapes:
        return StatementList([])
    return IntegralGenerator(ir, FFCXBackend(ir, options)).generate(shapes.pop())
