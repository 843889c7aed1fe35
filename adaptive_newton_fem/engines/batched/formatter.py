"""FFCx's element kernels, printed so that the unknown's values are vectors of lanes."""

from typing import Any

import ffcx.codegeneration.lnodes as nodes
from ffcx.codegeneration.C.formatter import Formatter, math_table

from ..protocol import NotBatchable
from .compiler import Target

_COMPARISONS = (nodes.EQ, nodes.NE, nodes.LT, nodes.GT, nodes.LE, nodes.GE)
_LONGEST_PRODUCT = 16


class LaneFormatter(Formatter):
    """Declares sums over coefficients as `vec`, and leaves other types to the C compiler.

    So the geometry is computed once for all lanes, in plain numbers.
    """

    def __init__(self, target: Target) -> None:
        super().__init__("float64")
        self._target = target
        self._vectors = {"A", "w"}
        self.definitions: dict[str, str] = {}  # of the lanes_* functions that the kernels call

    def __call__(self, node: Any) -> str:
        match node:
            case nodes.VariableDecl():
                return self._declaration(node)
            case nodes.ArrayDecl() if not node.const:
                self._vectors.add(node.symbol.name)
                sizes = "".join(f"[{size}]" for size in node.sizes)
                return f"vec {node.symbol.name}{sizes} = {{0}};\n"
            case nodes.Assign() if self._is_vector(node.lhs):
                return f"{self(node.lhs)} = SPREAD({self(node.rhs)});\n"
            case nodes.Conditional():
                choices = f"SPREAD({self(node.true)}), SPREAD({self(node.false)})"
                return f"pick({self(node.condition)}, {choices})"
            case nodes.And() | nodes.Or():
                return f"({self(node.lhs)} {node.op[0]} {self(node.rhs)})"
            case nodes.Not():
                return f"(~{self(node.arg)})"
            case nodes.MathFunction():
                return self._function(node)
            case _ if isinstance(node, _COMPARISONS):
                return f"(SPREAD({self(node.lhs)}) {node.op} SPREAD({self(node.rhs)}))"
        return str(super().__call__(node))

    def _is_vector(self, node: Any) -> bool:
        return getattr(node, "array", node).name in self._vectors

    def _declaration(self, node: Any) -> str:
        name, value = node.symbol.name, self(node.value)
        is_sum = isinstance(node.value, nodes.LiteralFloat | nodes.LiteralInt)
        if is_sum and name.startswith(("w", "fw")):
            self._vectors.add(name)
            return f"vec {name} = SPREAD({value});\n"
        return f"{'double' if is_sum else '__auto_type'} {name} = {value};\n"

    def _function(self, node: Any) -> str:
        name = math_table["float64"].get(node.function, node.function)
        arguments = [self(argument) for argument in node.args]
        if name == "pow" and isinstance(node.args[1], nodes.LiteralFloat | nodes.LiteralInt):
            exponent = node.args[1].value
            if exponent == int(exponent) and 0 < abs(exponent) <= _LONGEST_PRODUCT:
                return f"POWER({arguments[0]}, {int(exponent)})"
        if name.startswith("bessel"):
            raise NotBatchable(f"the C library has no {name}")
        if name != "fabs":
            self._define(name, len(arguments))
        return f"{'MATH' if len(arguments) == 1 else 'MATH2'}({name}, {', '.join(arguments)})"

    def _define(self, name: str, count: int) -> None:
        parameters = f"({', '.join(f'vec {p}' for p in 'xy'[:count])})"
        if symbol := self._target.vector_symbol(name, count):
            text = f'vec lanes_{name}{parameters} __asm__("{symbol}") __attribute__((const));'
        else:
            call = ", ".join(f"{p}[lane]" for p in "xy"[:count])
            text = f"EACH_LANE({name}, {parameters}, {name}({call}))"
        self.definitions[name] = text
