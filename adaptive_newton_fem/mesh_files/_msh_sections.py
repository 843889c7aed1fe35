"""The outline of a Gmsh file: its sections, its header and its group names."""

import re
import sys
from collections import defaultdict
from dataclasses import dataclass

from ._contents import BadMeshError

_OPENING = re.compile(rb"\s*\$(\w+)[ \t\r]*\n")
_GROUP = re.compile(rb'^[ \t]*(\d+)[ \t]+(\d+)[ \t]+"?(.*?)"?[ \t\r]*$', re.MULTILINE)


@dataclass(frozen=True)
class Header:
    """The $MeshFormat section: major version, text or binary, and the bytes in a count."""

    version: int
    is_ascii: bool
    size: int


def split_sections(data: bytes) -> defaultdict[str, list[bytes]]:
    """Return the bodies of the sections by name, having checked that each one is closed."""
    if b"\n" not in data:  # Lines that end in a bare CR. A binary file always has an LF.
        data = data.replace(b"\r", b"\n")
    sections = defaultdict(list)
    position, length = 0, len(data.rstrip())
    while position < length:
        opening = _OPENING.match(data, position)
        if opening is None:
            found = data[position : position + 30].strip()
            raise BadMeshError(
                f"is truncated or damaged: {found!r} stands where a section should start; "
                "copy or export it again."
            )
        name, closing = opening[1].decode(), b"$End" + opening[1]
        if name == "NOD":
            raise BadMeshError("is in Gmsh format 1; save it in format 4.1 or 2.2.")
        end = data.find(closing, opening.end())
        if end < 0:
            raise BadMeshError(f"is truncated: ${name} has no $End{name}; copy or export it again.")
        sections[name].append(data[opening.end() : end])
        position = end + len(closing)
    return sections


def read_header(body: bytes) -> Header:
    """Interpret the body of $MeshFormat."""
    line, _, marker = body.lstrip().partition(b"\n")
    version, binary, size = line.decode().split()
    if version not in ("2", "2.0", "2.1", "2.2", "4.1"):
        raise BadMeshError(f"is in Gmsh format {version}; save it in format 4.1 or 2.2.")
    if int(binary) and int.from_bytes(marker[:4], sys.byteorder) != 1:
        raise BadMeshError("is binary with another machine's byte order; save it as ASCII.")
    if int(size) not in (4, 8):
        raise ValueError(f"data size {size} in $MeshFormat")
    return Header(int(version[0]), not int(binary), int(size))


def read_groups(bodies: list[bytes]) -> dict[str, tuple[int, int]]:
    """Return the dimension and tag of each name. A shared name goes to the highest dimension."""
    rows = sorted((int(d), int(t), name) for body in bodies for d, t, name in _GROUP.findall(body))
    # The format declares no encoding, so bytes that are not UTF-8 are shown and not guessed at.
    return {name.decode(errors="backslashreplace"): (dim, tag) for dim, tag, name in rows}
