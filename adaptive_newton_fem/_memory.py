"""How much more memory a job may take: the machine's, its cgroup's and each process's limits."""

import math
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

# By the controller's name, which is empty in cgroup v2: its folder, the files with the limit and
# the use, and the prefix of the statistics that include the subgroups.
_CGROUPS = {
    "": ("sys/fs/cgroup", "memory.max", "memory.current", ""),
    "memory": ("sys/fs/cgroup/memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
}


def room_on_node(root: Path = Path("/")) -> tuple[float, str]:
    """The bytes that all ranks of this node may still take together, and what sets that limit."""
    rooms = [(room, "in this job's cgroup") for room in _cgroup_rooms(root)]
    return min([(psutil.virtual_memory().available, "on this machine"), *rooms])


def room_in_process() -> tuple[float, str]:
    """The same for this process alone."""
    used, rooms = psutil.Process().memory_info(), [(math.inf, "")]
    for kind, flag, field in (
        (resource.RLIMIT_AS, "v", "vms"),
        (resource.RLIMIT_DATA, "d", "data"),
    ):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            rooms.append((limit - getattr(used, field, 0), f"under ulimit -{flag}"))
    return min(rooms)


def _cgroup_rooms(root: Path) -> Iterator[int]:
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            for controller in _CGROUPS.keys() & controllers.split(","):
                mount, *names = _CGROUPS[controller]
                # Slurm limits the job, some levels above the task; a container sees only the top.
                own = Path(path.lstrip("/"))
                for group in (own, *own.parents):
                    with suppress(OSError, ValueError):  # no such group, or no limit
                        yield _room(root / mount / group, *names)


def _room(folder: Path, limit: str, use: str, prefix: str) -> int:
    room = int((folder / limit).read_text()) - int((folder / use).read_text())
    with suppress(OSError):
        sizes = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
        # Cached files count as used, but give way.
        room += sum(int(sizes.get(f"{prefix}{kind}_file", 0)) for kind in ("active", "inactive"))
    return room
