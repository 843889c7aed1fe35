"""Compiling the lanes' C code for this processor, once."""

import ctypes
import hashlib
import os
import re
import shlex
import subprocess
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import cffi

from ..._cache import cache_folder
from ..protocol import NotBatchable

_HERE = Path(__file__).parent
TARGET_VARIABLE = "ADAPTIVE_NEWTON_CFLAGS"
# These come last, so that no flag of the user's can hide a NaN or reorder a sum.
_FLAGS = ["-O3", "-fPIC", "-shared", "-fno-fast-math", "-fno-math-errno", "-fno-strict-aliasing"]

ffi = cffi.FFI()
ffi.cdef("typedef double vec;\n" + (_HERE / "batch.h").read_text("utf-8"))


@dataclass(frozen=True)
class Target:
    """A compiler and the processor that it builds for."""

    command: tuple[str, ...]
    macros: str  # all that the compiler predefines, so every feature that the code may rely on

    @property
    def lanes(self) -> int:
        return 8 if "__AVX512F__" in self.macros else 4 if "__AVX__" in self.macros else 2

    def vector_symbol(self, function: str, arguments: int) -> str | None:
        """The C library's version of a function for these lanes, if it has one."""
        kinds = {"__AVX512F__": "e", "__AVX2__": "d", "__AVX__": "c", "__x86_64__": "b"}
        kind = next((letter for macro, letter in kinds.items() if macro in self.macros), None)
        symbol = f"_ZGV{kind}N{self.lanes}{'v' * arguments}_{function}"
        return symbol if kind and _vector_library_has(symbol) else None


def host_target() -> Target:
    compiler = shlex.split(os.environ.get("CC", "")) or ["cc"]
    return _target(*compiler, *shlex.split(os.environ.get(TARGET_VARIABLE, "-march=native")))


def load_library(target: Target, defines: dict[str, Any], kernels: str, signature: str) -> Any:
    """Compile the kernels with the fixed C files, or find that done already, and load them.

    `signature` identifies the form that the kernels came from.
    """
    pieces = [f"#define {name} {value}" for name, value in defines.items()]
    pieces += [(_HERE / name).read_text("utf-8") for name in ("vec.h", "batch.h")]
    pieces += [kernels, *((_HERE / name).read_text("utf-8") for name in ("factor.c", "newton.c"))]
    source = "\n".join(pieces)
    fixed = source.replace(kernels, "")
    command = [*target.command, *_FLAGS]
    # FFCx numbers its names by mesh, and orders comments and declarations differently each time.
    lines = sorted(re.sub(r"//.*|(?<=\bJ)\d+(?=_)", "", kernels).splitlines())
    key = hashlib.sha256(
        repr((command, target.macros, fixed, signature, lines)).encode()
    ).hexdigest()[:32]
    library = cache_folder() / f"lanes_{key}.so"
    if not library.exists():
        with tempfile.TemporaryDirectory(dir=library.parent) as folder:
            built = Path(folder, library.name)
            libraries = ["-lmvec", "-lm"] if "_ZGV" in kernels else ["-lm"]
            _run([*command, "-x", "c", "-", "-o", str(built), *libraries], source)
            built.replace(library)
    try:
        return ffi.dlopen(str(library))
    except OSError as error:
        library.unlink(missing_ok=True)
        raise NotBatchable(f"its cached code did not load, and was removed ({error})") from None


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


def _run(command: list[str], source: str) -> str:
    try:
        done = subprocess.run(command, input=source, capture_output=True, encoding="utf-8")
    except OSError as error:
        raise NotBatchable(f"the C compiler {command[0]!r} did not run ({error})") from None
    if done.returncode:
        lines = [line for line in done.stderr.splitlines() if "error" in line]
        raise NotBatchable(f"the C compiler failed ({lines[0] if lines else done.returncode})")
    return done.stdout
