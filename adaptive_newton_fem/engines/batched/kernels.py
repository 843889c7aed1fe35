"""The C code and the data that assemble a UFL form in lanes."""

from collections.abc import Iterable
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

_KERNEL = """
INLINE void kernel_{index}(int wanted, vec *restrict A, const vec *restrict u, const Integral *data,
                           size_t entity, const double *restrict coordinate_dofs) {{
  const double *restrict w = data->coefficients + entity * {values}, *restrict c = data->constants;
  const int *restrict entity_local_index = data->facets + entity;
  for (int k = 0; k < {entries}; k++) A[k] = -ZERO;
{body}}}

static void tabulate_{index}(const Integral *data, int wanted, const double *values, double *out) {{
  vec u[DOFS], A[{entries}];
  for (int k = 0; k < DOFS; k++) u[k] = SPREAD(values[k]);
  for (size_t e = 0; e < data->count; e++) {{
    kernel_{index}(wanted, A, u, data, e, data->coordinates + e * COORDINATES);
    for (int k = 0; k < {entries}; k++) *out++ = A[k][0];
  }}
}}
"""
_LOOP = """
  for (size_t e = 0; e < all[{first}].count; e++) {{
    const int *dofs = all[{first}].dofs + e * DOFS;
    const double *coordinates = all[{first}].coordinates + e * COORDINATES;
    vec u[DOFS];
    for (int k = 0; k < DOFS; k++) u[k] = x[dofs[k]];
    {kernels}
    {scatters}
  }}"""
# By the rank of the form: the call of the kernel, and the adding of its element tensor.
_CALLS = {
    1: "vec A{index}[DOFS];"
    "kernel_{index}(1 << GENERAL, A{index}, u, all + {index}, e, coordinates);",
    2: "vec A{index}[DOFS * DOFS];"
    "kernel_{index}(1 << LINEAR | 1 << GENERAL, A{index}, u, all + {index}, e, coordinates);",
}
_SCATTERS = {
    1: "for (int i = 0; i < DOFS; i++) residual[dofs[i]] += A{index}[i];",
    2: """for (int i = 0; i < DOFS; i++)
      for (int j = 0; j < (SYMMETRIC ? i + 1 : DOFS); j++)
        matrix[all[{index}].slots[(e * DOFS + i) * DOFS + j]] += A{index}[i * DOFS + j];""",
}
_FUNCTIONS = """
static void add_residual(const Integral *restrict all, const vec *restrict x,
                         vec *restrict residual) {{{residual}
}}

static void add_residual_and_jacobian(const Integral *restrict all, const vec *restrict x,
                                      vec *restrict residual, vec *restrict matrix) {{{both}
}}

void tabulate(const Integral *data, int index, int dependence, const double *u, double *out) {{
{cases}
}}
"""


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


def assembly_source(integrals: list[Integral]) -> str:
    """The C functions that newton.c and batch.h expect."""
    pieces = list({k: v for part in integrals for k, v in part.definitions.items()}.values())
    for index, part in enumerate(integrals):
        sizes = {"entries": "*".join(["DOFS"] * part.rank), "values": part.coefficients.shape[1]}
        pieces.append(_KERNEL.format(index=index, body=part.body, **sizes))

    def loops(indices: Iterable[int]) -> str:
        # Kernels on the same entities share a loop, where the compiler shares their common work.
        by_entities: dict[tuple[bytes, bytes], list[int]] = {}
        for i in indices:
            key = integrals[i].cells.tobytes(), integrals[i].facets.tobytes()
            by_entities.setdefault(key, []).append(i)
        return "".join(
            _LOOP.format(
                first=group[0], kernels=lines(_CALLS, group), scatters=lines(_SCATTERS, group)
            )
            for group in by_entities.values()
        )

    def lines(templates: dict[int, str], group: list[int]) -> str:
        return "\n    ".join(templates[integrals[i].rank].format(index=i) for i in group)

    every = range(len(integrals))
    cases = (f"  if (index == {i}) tabulate_{i}(data, 1 << dependence, u, out);" for i in every)
    residual = loops(i for i in every if integrals[i].rank == 1)
    pieces.append(_FUNCTIONS.format(residual=residual, both=loops(every), cases="\n".join(cases)))
    return "\n".join(pieces)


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
