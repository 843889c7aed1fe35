"""From a UFL form to kernels. Only this file and the formatter use FFCx's private modules."""

import json
from collections.abc import Iterator
from contextlib import suppress

import basix
import ffcx.codegeneration.lnodes as nodes
import ffcx.options
import numpy as np
import ufl
from ffcx.analysis import analyze_ufl_objects
from ffcx.codegeneration.backend import FFCXBackend
from ffcx.codegeneration.integral_generator import IntegralGenerator
from ffcx.ir.representation import IntegralIR, compute_ir

from ..._files import atomically
from ..protocol import NotBatchable
from .compiler import Target, cache_path, source
from .formatter import LaneFormatter, Quadrature
from .kernels import KINDS, Kernel


def cached_translation(
    form: ufl.Form, u: ufl.Coefficient, target: Target
) -> dict[str, list[Kernel]]:
    """Translating takes up to a second, which is as long as many a sweep."""
    versions = [module.__version__ for module in (basix, ffcx, ufl)]
    own_code = source("translation.py", "formatter.py", "contraction.py", "orbits.py", "kernels.py")
    identity = form.signature(), [*form.coefficients(), u].index(u), _options()
    path = cache_path(target, "kernels_{}.json", versions, own_code, identity)
    with suppress(OSError, ValueError, TypeError, KeyError):
        stored = json.loads(path.read_bytes())
        return {kind: [Kernel(body, tuple(rest)) for body, rest in stored[kind]] for kind in KINDS}
    kernels = _translated(form, u, target)
    with suppress(OSError), atomically(path) as file:
        file.write(json.dumps(kernels).encode())
    return kernels


def _options() -> dict:
    return ffcx.options.get_options({"scalar_type": "float64"})


def _translated(form: ufl.Form, u: ufl.Coefficient, target: Target) -> dict[str, list[Kernel]]:
    """For each kind of integral, the form's kernels in DOLFINx's order."""
    options = _options()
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
        tree = _Generator(integral, FFCXBackend(integral, options)).generate(shapes.pop())
        unknown = range(cells * start, cells * (start + u.ufl_element().dim))
        return LaneFormatter(target, unknown).kernel(tree)

    return {
        kind: [
            kernel(integrals[form_ir.integral_names[kind][i]], 2 if kind == "interior_facet" else 1)
            for i in np.argsort(form_ir.subdomain_ids[kind])
        ]
        for kind in KINDS
    }


class _Generator(IntegralGenerator):
    """Takes the additions to the element tensor out of FFCx's loops over points."""

    def generate_quadrature_loop(self, *arguments: object) -> list[Quadrature]:
        self._terms: list[tuple[dict[str, int], nodes.AssignAdd]] = []
        (loop,) = super().generate_quadrature_loop(*arguments)
        return [Quadrature(loop, self._terms)]

    def generate_block_parts(self, *arguments: object) -> tuple[list, list]:
        sections, intermediates = super().generate_block_parts(*arguments)
        for section in sections:
            self._terms += _additions(section, {})
        return [], intermediates


def _additions(
    node: nodes.LNode, sizes: dict[str, int]
) -> Iterator[tuple[dict[str, int], nodes.AssignAdd]]:
    if isinstance(node, nodes.ForRange):
        yield from _additions(node.body, sizes | {node.index.name: node.end.value})
    elif isinstance(node, nodes.Section | nodes.StatementList):
        for statement in node.statements:
            yield from _additions(statement, sizes)
    else:
        yield sizes, node.expr
