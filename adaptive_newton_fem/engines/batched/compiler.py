"""Compiling the lanes' C code for this processor, once."""

import ctypes
import hashlib
import os
import re
import shlex
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import cffi
import numpy as np

from ..._cache import cache_folder
from ...newton.status import Status
from ...newton.verdict import ROUNDING, TOLERANCE
from ..protocol import NotBatchable
from .tree import WIDEST

_HERE = Path(__file__).parent
TARGET_VARIABLE = "ADAPTIVE_NEWTON_CFLAGS"
# These come last, so that no flag of the user's can hide a NaN or reorder a sum.
_FLAGS = ["-fPIC", "-fno-fast-math", "-fno-math-errno", "-fno-strict-aliasing"]
# These passes take a quarter of the compiler's time, and gain nothing on code that is all vectors.
_GCC_FLAGS = ["-fno-tree-vectorize", "-fno-tree-pre", "-fno-gcse", "-fno-schedule-insns2"]
# These passes prepare for long loops. Around the factorisation's short ones they cost a tenth.
_SHORT_LOOPS = [
    "-fno-ivopts",
    "-fno-tree-loop-im",
    "-fno-move-loop-invariants",
    "-fno-tree-scev-cprop",
]
# Interleaving the quadrature points hides their latencies, for up to a tenth of the assembly.
_INTERLEAVED = ["-fschedule-insns", "-fsched-pressure"]
# A lane's failure where its factorisation is too poor to refine.
NEEDS_PIVOTING = -1
# A guess stays in double precision once single has failed it so many times in a row.
CHANCES = 2
# Single precision serves a solve up to this relative error, which Newton's method then removes.
_SINGLE_ERROR = 1e-3
# So many entries of the rounded factors are unpacked at a time, which fit the first-level cache.
WINDOW = 256
# Long sparse rows are padded to a multiple of this.
RUN = 4
_HUGE_PAGE = 2**21

type Struct = cffi.FFI.CData
ffi = cffi.FFI()
ffi.cdef("typedef double vec;\n" + (_HERE / "batch.h").read_text("utf-8"))
_POINTERS = {
    np.dtype(kind): ffi.typeof(f"{name}[]")
    for kind, name in [
        (bool, "bool"),
        (float, "double"),
        (np.int64, "int64_t"),
        (np.uint8, "uint8_t"),
    ]
}


@dataclass(frozen=True)
class Target:
    """A compiler and the processor that it builds for."""

    command: tuple[str, ...]
    macros: str  # all that the compiler predefines, so every feature that the code may rely on

    @property
    def lanes(self) -> int:
        return 8 if "__AVX512F__" in self.macros else 4 if "__AVX__" in self.macros else 2

    @property
    def tile(self) -> int:
        """The side of a square of vectors that fits the registers, with a row and a column."""
        return 4 if "__AVX512F__" in self.macros or "__aarch64__" in self.macros else 3

    def gcc_only(self, flags: list[str]) -> list[str]:
        return [] if "__clang__" in self.macros else flags

    def vector_symbol(self, function: str, arguments: int) -> str | None:
        """The C library's version of a function for these lanes, if it has one."""
        kinds = {"__AVX512F__": "e", "__AVX2__": "d", "__AVX__": "c", "__x86_64__": "b"}
        kind = next((letter for macro, letter in kinds.items() if macro in self.macros), None)
        symbol = f"_ZGV{kind}N{self.lanes}{'v' * arguments}_{function}"
        return symbol if kind and _vector_library_has(symbol) else None


def host_target() -> Target:
    compiler = shlex.split(os.environ.get("CC", "")) or ["cc"]
    return _target(*compiler, *shlex.split(os.environ.get(TARGET_VARIABLE, "-march=native")))


def aligned(*shapes: tuple[int, int]) -> list[np.ndarray]:
    """Arrays of zeros that each start at a cache line, in one piece of memory."""
    ends = np.cumsum([0, *(-(-rows * columns // 8) * 8 for rows, columns in shapes)])
    # Huge pages make a sweep some 5 % faster. NumPy asks for them from twice their size on.
    unit = _HUGE_PAGE if 8 * ends[-1] > _HUGE_PAGE // 2 else 64
    buffer = np.zeros(ends[-1] + 2 * unit // 8)
    buffer = buffer[-buffer.ctypes.data % unit // 8 :]
    return [
        buffer[start : start + rows * columns].reshape(rows, columns)
        for start, (rows, columns) in zip(ends[:-1], shapes, strict=True)
    ]


def pointer(array: np.ndarray) -> Struct:
    return ffi.from_buffer(_POINTERS[array.dtype], array)


def load_library(target: Target, symmetric: bool, kernels: str, signature: str) -> Any:
    """Compile the kernels with the fixed C files, or find that done already, and load them.

    `signature` identifies the form that the kernels came from.
    """
    macros = {
        "LANES": target.lanes,
        "SYMMETRIC": symmetric,
        "NON_FINITE": Status.NON_FINITE,
        "NEEDS_PIVOTING": NEEDS_PIVOTING,
        "CHANCES": CHANCES,
        "WINDOW": WINDOW,
        "RUN": RUN,
        "WIDEST": WIDEST,
        "TILE": target.tile,
    }
    headers = "".join(f"#define {name} {int(value)}\n" for name, value in macros.items())
    headers += f"#define TOLERANCE {TOLERANCE}\n#define ROUNDING {ROUNDING}\n"
    headers += f"#define SINGLE_ERROR {_SINGLE_ERROR}\n"
    headers += source("vec.h", "batch.h")
    shared = headers + source("rows.h", "strips.h")
    fixed = {
        shared + source("factor.c"): target.gcc_only(_SHORT_LOOPS),
        shared + source("single.h", "factor.c"): target.gcc_only(_SHORT_LOOPS),
        shared + source("single.h", "substitute.c", "single.c"): [],
        shared + source("substitute.c", "linear.c", "narrow.h", "newton.c"): [],
    }
    # FFCx numbers its names by mesh, and orders comments and declarations differently each time.
    lines = sorted(re.sub(r"//.*|(?<=\bJ)\d+(?=_)", "", kernels).splitlines())
    library = cache_path(target, "lanes_{}.so", fixed, signature, lines)
    if not library.exists():
        # The fixed files take longest to compile, and are the same for every form.
        objects = [cache_path(target, "fixed_{}.o", *part) for part in fixed.items()]
        with ThreadPoolExecutor() as pool:
            jobs = [
                pool.submit(_compile, target, code, ["-O2", "-c", *flags], product)
                for (code, flags), product in zip(fixed.items(), objects, strict=True)
                if not product.exists()
            ]
        for job in jobs:
            job.result()
        libraries = ["-lmvec", "-lm"] if "_ZGV" in kernels else ["-lm"]
        linking = ["-O3", *target.gcc_only(_INTERLEAVED), "-shared", *map(str, objects), *libraries]
        try:
            _compile(target, headers + kernels, linking, library)
        except NotBatchable:
            for product in objects:  # one may be the damaged part
                product.unlink(missing_ok=True)
            raise
    try:
        return ffi.dlopen(str(library))
    except OSError as error:
        library.unlink(missing_ok=True)
        raise NotBatchable(f"its cached code did not load, and was removed ({error})") from None


def source(*names: str) -> str:
    return "".join((_HERE / name).read_text("utf-8") for name in names)


def cache_path(target: Target, pattern: str, *ingredients: object) -> Path:
    key = hashlib.sha256(repr((target, _FLAGS, ingredients)).encode()).hexdigest()[:32]
    return cache_folder() / pattern.format(key)


def _compile(target: Target, code: str, arguments: list[str], product: Path) -> None:
    with tempfile.TemporaryDirectory(dir=product.parent) as folder:
        built = Path(folder, product.name)
        inputs = ["-x", "c", "-", "-x", "none", *arguments]
        skipped = target.gcc_only(_GCC_FLAGS)
        _run([*target.command, *inputs, *skipped, *_FLAGS, "-o", str(built)], code)
        built.replace(product)


@cache
def _target(*command: str) -> Target:
    macros = _run([*command, "-x", "c", "-dM", "-E", "-"], "")
    return Target(command, "\n".join(sorted(macros.splitlines())))


@cache
def _vector_library_has(symbol: str) -> bool:
    try:
        return hasattr(ctypes.CDLL("libmvec.so.1"), symbol)
    except OSError:
        return False


def _run(command: list[str], code: str) -> str:
    try:
        done = subprocess.run(command, input=code, capture_output=True, encoding="utf-8")
    except OSError as error:
        raise NotBatchable(f"the C compiler {command[0]!r} did not run ({error})") from None
    if done.returncode:
        lines = [line for line in done.stderr.splitlines() if "error" in line]
        raise NotBatchable(f"the C compiler failed ({lines[0] if lines else done.returncode})")
    return done.stdout
