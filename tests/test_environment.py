"""Other installations, launchers, file systems and limits of memory."""

import fcntl
import os
import pty
import resource

import psutil
import pytest

from adaptive_newton_fem import guesses, load_sweep, problems, sweep
from adaptive_newton_fem._checks import require_memory
from adaptive_newton_fem._environment import check_versions, refuse_foreign_launcher
from adaptive_newton_fem._memory import room_on_node


def test_versions_are_refused_or_mentioned(capsys):
    check_versions("0.11.2.post1", "3.24.0")
    assert not capsys.readouterr().err
    check_versions("0.12.0.dev0", "3.26.1")
    (line,) = capsys.readouterr().err.splitlines()
    assert "not with 0.12.0.dev0" in line
    with pytest.raises(ImportError, match=r"needs DOLFINx 0\.11, not 0\.9\.0"):
        check_versions("0.9.0", "3.25.0")
    with pytest.raises(ImportError, match=r"needs petsc4py 3\.24, not 3\.19\.6"):
        check_versions("0.11.0", "3.19.6")


@pytest.mark.parametrize(
    ("variables", "terminal", "refused"),
    [
        ({"SLURM_PROCID": "0"}, False, True),
        ({"SLURM_PROCID": "0"}, True, False),
        ({"SLURM_PROCID": "0", "SLURM_PTY_PORT": "40000"}, False, False),
        ({"SLURM_PROCID": "2", "SLURM_PTY_PORT": "40000"}, False, True),  # srun from that shell
        ({"PMI_SIZE": "1"}, False, False),
        ({"ADAPTIVE_NEWTON_ALONE": "1"}, False, False),
    ],
)
def test_an_interactive_slurm_shell_is_no_foreign_launcher(
    monkeypatch, variables, terminal, refused
):
    for name, value in ({"SLURM_STEP_NUM_TASKS": "4"} | variables).items():
        monkeypatch.setenv(name, value)
    saved, ends = os.dup(0), pty.openpty() if terminal else os.pipe()
    os.dup2(ends[1], 0)
    try:
        if refused:
            with pytest.raises(RuntimeError, match="ADAPTIVE_NEWTON_ALONE=1"):
                refuse_foreign_launcher()
        else:
            refuse_foreign_launcher()
    finally:
        os.dup2(saved, 0)
        for descriptor in (saved, *ends):
            os.close(descriptor)


def test_a_file_system_without_locks_still_stores(monkeypatch, tmp_path):
    def refuse(*_):
        raise OSError(524, "Unknown error 524")

    monkeypatch.setattr(fcntl, "flock", refuse)
    sweep(problems.complex_cubic(), guesses.Points(x=[3.0], y=[0.1]), out=tmp_path)
    assert load_sweep(tmp_path).converged.all()


@pytest.mark.parametrize(
    "files",
    [
        {
            "proc/self/cgroup": "0::/job/step/task",
            "sys/fs/cgroup/job/step/memory.max": "max",
            "sys/fs/cgroup/job/step/memory.current": "10",
            "sys/fs/cgroup/job/memory.max": "5000",
            "sys/fs/cgroup/job/memory.current": "3000",
            "sys/fs/cgroup/job/memory.stat": "anon 2700\nactive_file 100\ninactive_file 200",
        },
        {
            "proc/self/cgroup": "5:cpu,cpuacct:/other\n4:memory:/hidden/from/container\n0::/",
            "sys/fs/cgroup/memory/memory.limit_in_bytes": "5000",
            "sys/fs/cgroup/memory/memory.usage_in_bytes": "3000",
            "sys/fs/cgroup/memory/memory.stat": "inactive_file 1\ntotal_inactive_file 300",
        },
    ],
)
def test_the_cgroup_limits_the_memory(tmp_path, files):
    assert room_on_node(tmp_path)[1] == "on this machine"
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert room_on_node(tmp_path) == (2300, "in this job's cgroup")


def test_ulimit_limits_each_process():
    before = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 10**8, before[1]))
    try:
        require_memory("This", 2e8, "Use less.", per_process=1e7)
        with pytest.raises(MemoryError, match=r"0\.1 GB is available under ulimit -v"):
            require_memory("This", 2e8, "Use less.")
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)
