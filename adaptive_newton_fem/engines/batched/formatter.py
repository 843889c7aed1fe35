"""FFCx's element kernels, printed so that whatever depends on the unknown is a vector of lanes."""

import math
import re
from typing import Any

import ffcx.codegeneration.lnodes as nodes
import numpy as np
from ffcx.codegeneration.C.formatter import Formatter, math_table

from ..protocol import NotBatchable
from .compiler import Target
from .contraction import Block, Numbers, Term, interpolation, is_fixed, quadrature, unrolls
from .kernels import Dependence, Kernel

_COMPARISONS = (nodes.EQ, nodes.NE, nodes.LT, nodes.GT, nodes.LE, nodes.GE)
_LITERALS = (nodes.LiteralFloat, nodes.LiteralInt)
_LONGEST_PRODUCT = 16
# FFCx's names for what is the same at all points, and for tables that are so on all entities.
_PIECEWISE = re.compile(r"sp_\w+")
_CONSTANT_TABLE = re.compile(r"(\w+)(\[iq\]|\[0\]\[0\]\[(iq|0)\]\[[ij]\])")
_INTERPOLATION = re.compile(
    r"(?P<sum>\w+) \+= (?P<value>u\[[^]]*\]) \* (?P<table>\w+)\[0\]\[0\]\[iq\]\[ic\];"
)


class Quadrature(nodes.Statement):
    """A loop over points, and what each adds to the tensor, with the sizes of i and j."""

    def __init__(
        self, loop: nodes.ForRange, terms: list[tuple[dict[str, int], nodes.AssignAdd]]
    ) -> None:
        self.loop, self.terms = loop, terms


class LaneFormatter(Formatter):
    """Prints one kernel, with each contribution to the element tensor guarded by its dependence.

    The constant and linear contributions can then be assembled once for the whole sweep, and the C
    compiler drops them, and the geometry that only they need, from the kernel that remains.
    """

    def __init__(self, target: Target, unknown: range) -> None:
        """`unknown` is the part of the kernel's array of coefficients that holds u."""
        super().__init__("float64")
        self._target, self._unknown = target, unknown
        self._dependences: dict[str, Dependence] = {}
        self._values: dict[str, nodes.LExpr] = {}
        self._definitions: dict[str, str] = {}
        self._tables: dict[str, np.ndarray] = {}

    def kernel(self, body: Any) -> Kernel:
        # FFCx declares a sum before its terms, so earlier passes must learn the types.
        while True:
            known, text = dict(self._dependences), self(body)
            if known == self._dependences:
                return Kernel(text, tuple(self._definitions.values()))

    def __call__(self, node: Any) -> str:
        match node:
            case nodes.VariableDecl():
                return self._declaration(node)
            case nodes.ArrayDecl() if node.const:
                self._tables[node.symbol.name] = np.asarray(node.values)
            case Quadrature():
                return self._quadrature(node)
            case nodes.Section() if node.name == "Intermediates":  # the terms read its variables
                return "".join(map(self, [*node.declarations, *node.statements]))
            case nodes.Assign() | nodes.AssignAdd():
                return self._assignment(node)
            case nodes.ArrayAccess() if self._reads_unknown(node):
                return f"u[{self(node.indices[0])} - {self._unknown.start}]"
            case nodes.MathFunction():
                return self._function(node)
            case nodes.Conditional() if self._dependence(node):
                yes, no = self._spread(node.true), self._spread(node.false)
                return f"pick({self._mask(node.condition)}, {yes}, {no})"
            case nodes.And() | nodes.Or() if self._dependence(node):
                return f"({self._mask(node.lhs)} {node.op[0]} {self._mask(node.rhs)})"
            case nodes.Not() if self._dependence(node):
                return f"(~{self._mask(node.arg)})"
        return str(super().__call__(node))

    def _dependence(self, node: Any) -> Dependence:
        if isinstance(node, nodes.ArrayAccess):
            return Dependence.LINEAR if self._reads_unknown(node) else self._dependence(node.array)
        if isinstance(node, nodes.Symbol):
            return self._dependences.get(node.name, Dependence.CONSTANT)
        parts = [self._dependence(operand) for operand in _operands(node)]
        if not any(parts):
            return Dependence.CONSTANT
        match node:
            case nodes.Sum() | nodes.Add() | nodes.Sub() | nodes.Neg():
                linear = set(parts) == {Dependence.LINEAR}
            case nodes.Product() | nodes.Mul():
                linear = sum(parts) == 1
            case nodes.Div():
                linear = parts == [Dependence.LINEAR, Dependence.CONSTANT]
            case _:
                linear = False
        return Dependence.LINEAR if linear else Dependence.GENERAL

    def _reads_unknown(self, node: Any) -> bool:
        return node.array.name == "w" and _first_value(node.indices[0]) in self._unknown

    def _declaration(self, node: Any) -> str:
        name, value = node.symbol.name, node.value
        if not isinstance(value, _LITERALS):
            self._learn(name, self._dependence(value))
            if self._dependence(value):
                self._values[name] = value
        if not self._dependences.get(name):
            return str(super().__call__(node))
        if isinstance(value, (*_COMPARISONS, nodes.And, nodes.Or, nodes.Not)):
            return f"mask {name} = {self(value)};\n"
        if isinstance(value, _LITERALS) and value.value == 0:  # only −0 + x can be folded to x
            return f"vec {name} = -ZERO;\n"
        return f"vec {name} = {self._spread(value)};\n"

    def _assignment(self, node: nodes.AssignOp) -> str:
        name = node.lhs.name
        self._learn(name, self._dependence(node.rhs))
        value = self._spread(node.rhs) if self._dependences[name] else self(node.rhs)
        if isinstance(node, nodes.Assign):
            self._values[name] = node.rhs
        tables = [table for table in map(self, _operands(node.rhs)) if is_fixed(table)]
        guard = f"if ({tables[0]} != 0) " if tables and isinstance(node, nodes.AssignAdd) else ""
        return f"{guard}{name} {node.op} {value};\n"

    def _quadrature(self, node: Quadrature) -> str:
        points, evaluation = node.loop.end.value, self(node.loop.body)
        terms = [self._term(points, *term) for term in node.terms]
        if unrolled := unrolls(points, evaluation, terms):
            evaluation = _INTERPOLATION.sub(self._interpolation, evaluation)
        return quadrature(points, evaluation, terms, unrolled)

    def _interpolation(self, found: re.Match) -> str:
        table = self._tables[found["table"]][0, 0]
        values = [found["value"].replace("ic", str(dof)) for dof in range(table.shape[1])]
        return f"if (ic == 0) {found['sum']} += {interpolation(table, values)};"

    def _term(self, points: int, sizes: dict[str, int], addition: nodes.AssignAdd) -> Term:
        tables, values, scales = {"[i]": "1.0", "[j]": "1.0"}, [], ["1.0"]
        uniform = ["1.0"]
        for factor in self._factors(addition.rhs):
            text = self(factor)
            if text[-3:] in tables:
                tables[text[-3:]] = text
            elif isinstance(factor, _LITERALS) or text.startswith("weights_"):
                scales.append(text)
            elif _PIECEWISE.fullmatch(text) and not self._dependence(factor):
                uniform.append(text)
            else:
                values.append(factor)
        lanes, shared = (
            " * ".join(f"({self(v)})" for v in values if bool(self._dependence(v)) == varies)
            for varies in (True, False)
        )
        dependence = self._dependence(addition.rhs)
        if "j" in sizes and dependence:  # of a Jacobian, only the constant part is split off
            dependence = Dependence.GENERAL
        block = Block(self(addition.lhs.indices[0]), sizes["i"], sizes.get("j", 1))
        numbers = self._numbers((points, block.rows, block.columns), scales, *tables.values())
        parts = f"{lanes or 1.0} * ({shared or 1.0})", " * ".join(uniform), " * ".join(scales)
        return Term(block, dependence, *parts, tables["[i]"], tables["[j]"], numbers)

    def _numbers(
        self, shape: tuple[int, int, int], scales: list[str], test: str, trial: str
    ) -> Numbers | None:
        def evaluated(text: str) -> np.ndarray:
            if (table := _CONSTANT_TABLE.fullmatch(text)) is None:
                return np.full((1, 1), float(text))
            values = self._tables[table[1]]
            return values[:, None] if values.ndim == 1 else values[0, 0]

        try:
            weights = math.prod(map(evaluated, scales), start=np.ones((shape[0], 1)))
            products = (weights * evaluated(test))[:, :, None] * evaluated(trial)[:, None]
        except ValueError:
            return None
        return Numbers(weights[:, 0], np.broadcast_to(products, shape))

    def _factors(self, node: nodes.LExpr) -> list[nodes.LExpr]:
        """A product's factors, looking into variables that merely scale one vector."""
        value = self._values.get(node.name, node) if isinstance(node, nodes.Symbol) else node
        if isinstance(value, nodes.Neg):
            return [nodes.LiteralFloat(-1.0), *self._factors(value.arg)]
        if isinstance(value, nodes.Mul | nodes.Product):
            parts = _operands(value)
            if sum(bool(self._dependence(part)) for part in parts) <= 1:
                return [factor for part in parts for factor in self._factors(part)]
        return [node]

    def _learn(self, name: str, dependence: Dependence) -> None:
        # FFCx uses some names again, for other values.
        if self._dependences.setdefault(name, dependence) != dependence:
            self._dependences[name] = Dependence.GENERAL

    def _spread(self, node: Any) -> str:
        return self(node) if self._dependence(node) else f"SPREAD({self(node)})"

    def _mask(self, node: Any) -> str:
        return f"({self(node)})" if self._dependence(node) else f"(SPREAD(!!({self(node)})) != 0)"

    def _function(self, node: Any) -> str:
        name = math_table["float64"].get(node.function, node.function)
        if not self._dependence(node):
            return str(super().__call__(node))
        arguments = [self._spread(argument) for argument in node.args]
        if name == "fabs":
            return f"magnitude({arguments[0]})"
        if name == "pow" and isinstance(node.args[1], _LITERALS):
            exponent = node.args[1].value
            if exponent == int(exponent) and 0 < abs(exponent) <= _LONGEST_PRODUCT:
                return f"whole_power({arguments[0]}, {int(exponent)})"
        names = "xy"[: len(arguments)]
        signature = f"vec lanes_{name}({', '.join(f'vec {x}' for x in names)})"
        if symbol := self._target.vector_symbol(name, len(arguments)):
            self._definitions[name] = f'{signature} __asm__("{symbol}") __attribute__((const));'
        else:
            call = f"{name}({', '.join(f'{x}[lane]' for x in names)})"
            self._definitions[name] = f"static inline {signature} EACH_LANE({call})"
        return f"lanes_{name}({', '.join(arguments)})"


def _operands(node: Any) -> list:
    names = ("lhs", "rhs", "arg", "condition", "true", "false")
    return [*getattr(node, "args", ()), *(getattr(node, n) for n in names if hasattr(node, n))]


def _first_value(index: Any) -> int:
    """An index expression in the first pass of all its loops."""
    match index:
        case nodes.LiteralInt():
            return int(index.value)
        case nodes.MultiIndex():
            return _first_value(index.global_index)
        case nodes.Sum() | nodes.Add():
            return sum(map(_first_value, _operands(index)))
        case nodes.Product() | nodes.Mul():
            return math.prod(map(_first_value, _operands(index)))
        case nodes.Symbol():
            return 0
    raise NotBatchable(f"FFCx indexes the coefficients by a {type(index).__name__}")
