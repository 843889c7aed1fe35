"""From a UFL form to kernels. Only this file and the formatter use FFCx's private modules."""

import ffcx.options
import numpy as np
import ufl
from ffcx.analysis import analyze_ufl_objects
from ffcx.codegeneration.backend import FFCXBackend
from ffcx.codegeneration.integral_generator import IntegralGenerator
from ffcx.ir.representation import IntegralIR, compute_ir

from ..protocol import NotBatchable
from .compiler import Target
from .formatter import LaneFormatter
from .kernels import KINDS, Kernel


def translated(form: ufl.Form, u: ufl.Coefficient, target: Target) -> dict[str, list[Kernel]]:
    """For each kind of integral, the form's kernels in DOLFINx's order."""
    options = ffcx.options.get_options({"scalar_type": "float64"})
    ir = compute_ir(analyze_ufl_objects([form], "float64"), {}, "", options, False)
    integrals, (form_ir,) = {part.expression.name: part for part in ir.integrals}, ir.forms
    used = [form.coefficients()[i] for i in form_ir.original_coefficient_positions]
    before = used[: used.index(u)] if u in used else used
    start = sum(function.ufl_element().dim for function in before)

    def kernel(integral: IntegralIR, cells: int) -> Kernel:
        shapes = {shape for shape, _ in integral.expression.integrand}
        if len(shapes) > 1:
            raise NotBatchable("the cells have facets of two shapes")
        if not shapes:
            return Kernel("", ())
        tree = IntegralGenerator(integral, FFCXBackend(integral, options)).generate(shapes.pop())
        unknown = range(cells * start, cells * (start + u.ufl_element().dim))
        return LaneFormatter(target, unknown).kernel(tree)

    return {
        kind: [
            kernel(integrals[form_ir.integral_names[kind][i]], 2 if kind == "interior_facet" else 1)
            for i in np.argsort(form_ir.subdomain_ids[kind])
        ]
        for kind in KINDS
    }
