"""C code that sums a kernel's terms over the quadrature points, into the element tensor.

FFCx adds to the whole tensor at every point, which for vectors of lanes is a load and a store for
each multiply-add. Here the weights are stored first, and each column is summed in registers.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from .kernels import Dependence
from .orbits import weighted_sums

# The weights of so many points are held at a time, which bounds the stack.
_HELD_POINTS = 32
# A block up to this side is unrolled, so that the compiler drops zeros and the upper triangle.
_SMALL_SIDE = 4
# With at most this many products in all, so are its points, and the compiler multiplies the tables.
_FEW_PRODUCTS = 150


class Block(NamedTuple):
    """Entries of the element tensor, for i < rows and j < columns."""

    entry: str
    rows: int
    columns: int

    @property
    def is_small(self) -> bool:
        return max(self.rows, self.columns) <= _SMALL_SIDE


class Numbers(NamedTuple):
    scales: np.ndarray  # for each point
    products: np.ndarray  # for each point, i and j


class Term(NamedTuple):
    """A product that each point iq adds to a block. Every factor is C code."""

    block: Block
    dependence: Dependence
    pointwise: str  # known only at run time
    uniform: str  # so too, but the same at all points
    scale: str  # a constant for each point
    test: str  # a table's entry for i
    trial: str  # and for j
    numbers: Numbers | None  # those three, unless they depend on the facet

    @property
    def value(self) -> str:
        return f"{self.pointwise} * ({self.uniform})"

    @property
    def varies(self) -> bool:
        return "iq" in self.test + self.trial


def is_fixed(table: str) -> bool:
    """Whether a table's entry is the same for all entities and points, and so often zero."""
    return "[0][0][0]" in table


def unrolls(points: int, evaluation: str, terms: list[Term]) -> bool:
    """A cheap integrand gains from constant tables; a long one would only compile more slowly."""
    is_cheap = points * evaluation.count(";") <= _FEW_PRODUCTS
    return is_cheap and all(term.block.is_small for term in terms)


def interpolation(table: np.ndarray, values: list[str]) -> str:
    """The value at the point iq of an unrolled loop, from a table of the basis functions."""
    sums = weighted_sums(table.T, np.ones(len(values)), values)
    return "".join(f"iq == {point} ? {code} : " for (point,), code in sums.items()) + "ZERO"


def quadrature(points: int, evaluation: str, terms: list[Term], unrolled: bool) -> str:
    """The loop over points. `evaluation` computes what the terms' values are made of."""
    names: dict[tuple[str, bool], str] = {}
    declarations, stores = [], []
    blocks = defaultdict[tuple[Block, Dependence, bool], list[tuple[str, Term]]](list)
    written_out = []
    for term in terms:
        folded = term.varies and _is_unrolled(term.block, points)
        numbers = term.numbers if folded else None
        weight = term.value if folded else f"{term.value} * ({term.scale})"
        weight = term.pointwise if numbers else weight
        name = names.get((weight, term.varies), f"W{len(names)}")
        if (weight, term.varies) not in names:
            names[weight, term.varies], kind = name, _type(term.dependence)
            if term.varies:
                declarations.append(f"{kind} {name}[{min(points, _HELD_POINTS)}];")
                stores.append(f"{name}[iq - q] = {weight};")
            else:  # with the same tables at all points, the weights can be summed first
                declarations.append(f"{kind} {name} = -({kind}){{0}};")
                stores.append(f"{name} += {weight};")
        if numbers:
            written_out.append(_written_out(term, numbers, name))
        else:
            blocks[term.block, term.dependence, term.varies].append((name, term))
    sums = [*written_out, *(_summed(points, *key, named) for key, named in blocks.items())]
    return f"""
for (int q = 0; q < {points}; q += {_HELD_POINTS}) {{
  const int end = q + {_HELD_POINTS} < {points} ? q + {_HELD_POINTS} : {points};
  {" ".join(declarations)}
  {_loop("iq", "q", "end", unrolled)} {{
    {evaluation}
    {"\n".join(stores)}
  }}
  {"\n".join(sums)}
}}
"""


def _written_out(term: Term, numbers: Numbers, weights: str) -> str:
    entry, terms = term.block.entry, [f"{weights}[{q}]" for q in range(len(numbers.scales))]
    additions = (
        f"{{ enum {{ i = {i}, j = {j} }}; if (IS_ADDED({entry})) "
        f"A[{entry}] += ({code}) * ({term.uniform}); }}"
        for (i, j), code in weighted_sums(numbers.products, numbers.scales, terms).items()
    )
    return f"if (wanted & 1 << {term.dependence.name}) {{\n{'\n'.join(additions)}\n}}"


def _summed(
    points: int, block: Block, dependence: Dependence, varies: bool, terms: list[tuple[str, Term]]
) -> str:
    kind, small = _type(dependence), block.is_small
    unrolled = varies and _is_unrolled(block, points)
    each_row = _loop("i", 0, block.rows, True)
    if small:
        each_row += f" if (IS_ADDED({block.entry}))"

    def add(total: str, weight: str, table: str) -> str:
        guard = f"if ({table} != 0) " if small and is_fixed(table) else ""
        return f"{guard}{total} += {weight} * ({table});"

    by_test = defaultdict[str, list[tuple[str, Term]]](list)
    for name, term in terms:
        by_test[term.test].append((f"{name}[iq - q]" if varies else name, term))
    lines = []
    for test, group in by_test.items():
        scales = [f"{term.scale} * " if unrolled else "" for _, term in group]
        if unrolled and len(group) == 1:
            ((weight, term),) = group
            lines.append(f"{each_row} {add('sum[i]', weight, f'{scales[0]}{term.trial} * {test}')}")
            continue
        lines.append(f"{{ {kind} part = -({kind}){{0}};")
        for scale, (weight, term) in zip(scales, group, strict=True):
            lines.append(add("part", weight, scale + term.trial))
        lines.append(f"{each_row} {add('sum[i]', 'part', test)} }}")
    return f"""if (wanted & 1 << {dependence.name}) {_loop("j", 0, block.columns, small)} {{
    {kind} sum[{block.rows}];
    {each_row} sum[i] = -({kind}){{0}};
    {_loop("iq", "q", "end", unrolled) if varies else ""} {{
      {"\n".join(lines)}
    }}
    {each_row} A[{block.entry}] += sum[i];
  }}"""


def _is_unrolled(block: Block, points: int) -> bool:
    size = block.rows * block.columns
    return block.is_small and points <= _HELD_POINTS and size * points <= _FEW_PRODUCTS


def _loop(index: str, start: int | str, end: int | str, unrolled: bool) -> str:
    pragma = f'_Pragma("GCC unroll {64 if unrolled else 1}")'
    return f"{pragma} for (int {index} = {start}; {index} < {end}; {index}++)"


def _type(dependence: Dependence) -> str:
    return "vec" if dependence else "double"
