"""The C code that assembles a form in lanes, around its element kernels."""

from collections.abc import Iterable, Sequence
from enum import IntEnum
from typing import NamedTuple

KINDS = ("cell", "exterior_facet", "interior_facet", "vertex")


class Dependence(IntEnum):
    """How an expression depends on the unknown. vec.h has the same names."""

    CONSTANT = 0
    LINEAR = 1
    GENERAL = 2


class Kernel(NamedTuple):
    """The code of one integral."""

    body: str
    definitions: tuple[str, ...]  # of the vector functions that it calls


class Loop(NamedTuple):
    """A kernel, and the sizes of what it reads for each entity."""

    kernel: Kernel
    rank: int
    dofs: int
    cells: int
    coordinates: int
    coefficients: int
    entities: bytes  # the same for loops over the same entities

    @property
    def entries(self) -> int:
        return int(self.dofs**self.rank)


_IS_ADDED = "#define IS_ADDED(k) (RANK == 1 || !HALVED || (k) / DOFS >= (k) % DOFS)"
_KERNEL = """
INLINE void kernel_{index}(int wanted, vec *restrict A, const vec *restrict u, const Integral *data,
                           size_t entity, const double *restrict coordinate_dofs) {{
  const double *restrict w = data->coefficients + entity * {loop.coefficients};
  const double *restrict c = data->constants;
  const int *restrict entity_local_index = data->facets + entity * {loop.cells};
  const int *restrict quadrature_permutation = data->permutations + entity * {loop.cells};
  for (int k = 0; k < {entries}; k++) A[k] = -ZERO;
  enum {{ RANK = {loop.rank}, DOFS = {loop.dofs} }};
{loop.kernel.body}}}

static void tabulate_{index}(const Integral *data, int wanted, const vec *u, int lanes,
                             double *out) {{
  vec A[{entries}];
  for (size_t e = 0; e < data->count; e++) {{
    const double *coordinates = data->coordinates + e * {loop.coordinates};
    kernel_{index}(wanted & ~(1 << GENERAL), A, u, data, e, coordinates);
    for (int k = 0; k < {entries}; k++)
      for (int lane = 0; lane < lanes; lane++) *out++ = A[k][lane];
  }}
}}
"""
_LOOP = """
  for (size_t e = 0; e < all[{first}].count; e++) {{
    enum {{ DOFS = {loop.dofs}, SLOTS = HALVED ? DOFS * (DOFS + 1) / 2 : DOFS * DOFS }};
    const int *dofs = all[{first}].dofs + e * DOFS;
    const double *coordinates = all[{first}].coordinates + e * {loop.coordinates};
    vec u[DOFS];
    for (int k = 0; k < DOFS; k++) u[k] = AT(x, dofs[k]);
    {kernels}
    {scatters}
  }}"""
_CALL = """vec A{index}[{entries}];
    kernel_{index}(1 << GENERAL, A{index}, u, all + {index}, e, coordinates);"""
# The adding of an element tensor, by the rank of the form.
_SCATTERS = {
    1: "for (int i = 0; i < DOFS; i++) AT(residual, dofs[i]) += A{index}[i];",
    2: """for (int i = 0, k = 0; i < DOFS; i++)
      for (int j = 0; j < (HALVED ? i + 1 : DOFS); j++)
        AT(matrix, all[{index}].slots[e * SLOTS + k++]) += A{index}[i * DOFS + j];""",
}
_FUNCTIONS = """
void add_residual(const Integral *restrict all, const vec *restrict x,
                  vec *restrict residual) {{{residual}
}}

void add_residual_and_jacobian(const Integral *restrict all, const vec *restrict x,
                               vec *restrict residual, vec *restrict matrix) {{{both}
}}

void tabulate(const Integral *data, int index, int dependence, const vec *u, int lanes,
              double *out) {{
{cases}
}}
"""


def assembly_source(loops: Sequence[Loop], halved: bool) -> str:
    """The C functions that batch.h expects. If `halved`, they add only lower triangles."""
    pieces = [f"#define HALVED {halved:d}", _IS_ADDED]
    pieces += sorted({text for loop in loops for text in loop.kernel.definitions})
    for index, loop in enumerate(loops):
        pieces.append(_KERNEL.format(index=index, loop=loop, entries=loop.entries))

    def joined(indices: Iterable[int]) -> str:
        # Kernels on the same entities share a loop, where the compiler shares their common work.
        by_entities: dict[bytes, list[int]] = {}
        for i in indices:
            by_entities.setdefault(loops[i].entities, []).append(i)
        return "".join(
            _LOOP.format(
                first=group[0],
                loop=loops[group[0]],
                kernels="\n".join(_CALL.format(index=i, entries=loops[i].entries) for i in group),
                scatters="\n".join(_SCATTERS[loops[i].rank].format(index=i) for i in group),
            )
            for group in by_entities.values()
        )

    every = range(len(loops))
    cases = (
        f"if (index == {i}) tabulate_{i}(data, 1 << dependence, u, lanes, out);" for i in every
    )
    residual = joined(i for i in every if loops[i].rank == 1)
    pieces.append(_FUNCTIONS.format(residual=residual, both=joined(every), cases="\n".join(cases)))
    return "\n".join(pieces)
