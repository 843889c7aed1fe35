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
from ffcx.ir.representation import compute_ir

from ..protocol import NotBatchable
from .formatter import LaneFormatter

_KINDS = ("cell", "exterior_facet")

_LOOP = """
INLINE void kernel_{index}(vec *restrict A, const vec *restrict w, const double *restrict c,
    const double *restrict coordinate_dofs, const int *restrict entity_local_index,
    const uint8_t *restrict quadrature_permutation) {{
{body}}}

static void integral_{index}(const Integral *data, const vec *restrict x, vec *restrict out) {{
  static const uint8_t unpermuted[2];
  for (size_t e = 0; e < data->count; e++) {{
    const int *dofs = data->dofs + e * {dofs};
    vec w[{values} + 1], A[{dofs} * {dofs}];
    for (int k = 0; k < {entries}; k++) A[k] = -ZERO;
    for (int k = 0; k < {values}; k++) {{
      bool unknown = k >= {offset} && k < {offset} + {dofs};
      w[k] = unknown ? x[dofs[k - {offset}]] : SPREAD(data->coefficients[e * {values} + k]);
    }}
    kernel_{index}(A, w, data->constants, data->coordinates + e * {coordinates}, data->facets + e,
                   unpermuted);
    {scatter}
  }}
}}
"""
_SCATTER_VECTOR = "for (int i = 0; i < {dofs}; i++) out[dofs[i]] += A[i];"
_SCATTER_MATRIX = """const int *slots = data->slots + e * {dofs} * {dofs};
    for (int i = 0; i < {dofs}; i++)
      for (int j = 0; j < (SYMMETRIC ? i + 1 : {dofs}); j++)
        out[slots[i * {dofs} + j]] += A[i * {dofs} + j];"""


@dataclass(frozen=True, eq=False)
class Integral:
    """One kernel, and the cells or facets that it runs on."""

    body: str
    rank: int
    cells: np.ndarray
    facets: np.ndarray
    coefficients: np.ndarray  # as DOLFINx packs them, one row for each entity
    constants: np.ndarray
    unknown_offset: int  # where u lies in a row of coefficients

    def source(self, index: int, dofs: int, coordinates: int) -> str:
        return _LOOP.format(
            index=index,
            body=self.body,
            dofs=dofs,
            entries=dofs**self.rank,
            values=self.coefficients.shape[1],
            offset=self.unknown_offset,
            coordinates=coordinates,
            scatter=(_SCATTER_VECTOR if self.rank == 1 else _SCATTER_MATRIX).format(dofs=dofs),
        )


def integrals_of(
    form: ufl.Form, compiled: fem.Form, u: fem.Function, formatter: LaneFormatter
) -> list[Integral]:
    """FFCx's kernels for a form, in DOLFINx's order and with the data that DOLFINx gives them."""
    if others := {part.integral_type() for part in form.integrals()} - set(_KINDS):
        raise NotBatchable(f"the form has {min(others).replace('_', ' ')} integrals")
    options = ffcx.options.get_options({"scalar_type": "float64"})
    ir = compute_ir(analyze_ufl_objects([form], "float64"), {}, "", options, False)
    kernels, (form_ir,) = {part.expression.name: part for part in ir.integrals}, ir.forms
    used = [form.coefficients()[i] for i in form_ir.original_coefficient_positions]
    before = used[: used.index(u)] if u in used else used
    offset = sum(function.ufl_element().dim for function in before)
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
                body = _body(kernels[name], options, formatter)
                values = packed[integral_type, index].reshape(len(cells), -1)
                integrals.append(
                    Integral(body, compiled.rank, cells, facets, values, constants, offset)
                )
    return integrals


def _body(ir: Any, options: dict, formatter: LaneFormatter) -> str:
    shapes = {shape for shape, _ in ir.expression.integrand}
    if len(shapes) > 1:
        raise NotBatchable("the cells have facets of two shapes")
    return "".join(formatter(IntegralGenerator(ir, FFCXBackend(ir, options)).generate(s)) for s in shapes)
