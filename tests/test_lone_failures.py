"""An error on one rank ends all ranks, and the user gets to read it."""

import subprocess

import pytest
from launch import MPIEXEC, run_code

LAUNCHER = subprocess.run([MPIEXEC, "--version"], capture_output=True, text=True).stdout


@pytest.mark.parametrize("team", [1, 2])
def test_a_failing_guess_is_raised_on_every_rank(team):
    code = f"""
        import numpy as np
        from adaptive_newton_fem import *

        def guess(x, a):
            if MPI.COMM_WORLD.rank == 1:
                raise ArithmeticError("only here")
            return a * x[0] * (1 - x[0])

        family = guesses.Family(guess, a=np.linspace(0, 1, 100_000))
        try:
            sweep(problems.bratu(10), family, engine="petsc", ranks_per_solve={team})
        except ArithmeticError as error:
            print("caught", error)
    """
    assert run_code(2, code, timeout=120).stdout.count("only here") == 2


def test_a_leaders_failed_write_is_raised_on_every_rank(tmp_path):
    code = f"""
        import resource, signal
        from adaptive_newton_fem import *

        def guess(x, a):
            if a not in (0, 3, 6, 9, 12, 15, 18):  # the samples, taken before the store opens
                signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
                resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
            return a * x[0] * (1 - x[0]) / 18

        family = guesses.Family(guess, a=range(19))
        try:
            sweep(problems.bratu(10), family, ranks_per_solve=2, out="{tmp_path}")
        except OSError as error:
            print("caught", error)
    """
    assert run_code(2, code, timeout=120).stdout.count(".npz: File too large") == 2


def test_an_interrupt_of_a_waiting_rank_reaches_every_rank():
    code = """
        import os, signal, time
        from adaptive_newton_fem import *

        waiting = MPI.COMM_WORLD.bcast(os.getpid(), root=1)

        def slow_test(values):  # rank 0 alone names the solutions
            time.sleep(1)
            os.kill(waiting, signal.SIGINT)
            time.sleep(1)
            return True

        line = problems.System(size=1, f=lambda x: [x[0] - 1], known={"one": slow_test})
        try:
            sweep(line, guesses.Points(x=[0, 2]))
        except KeyboardInterrupt:
            print("interrupted")
    """
    assert run_code(2, code, timeout=120).stdout.count("interrupted") == 2


IN_A_TEAM = """
    from adaptive_newton_fem import guesses, problems, sweep
    from dolfinx.mesh import create_unit_interval

    def mesh(comm):
        fail_on_rank_1()
        return create_unit_interval(comm, 10)

    sweep(problems.cubic(mesh), guesses.Hats(3, 1), ranks_per_solve=2)
"""
IN_A_COMMAND = """
    import argparse
    from adaptive_newton_fem import cli

    cli.run(argparse.ArgumentParser(), lambda _: (fail_on_rank_1(), MPI.COMM_WORLD.Barrier()))
"""


@pytest.mark.skipif("HYDRA" not in LAUNCHER, reason="it pauses a process of MPICH's launcher")
@pytest.mark.parametrize("job", [IN_A_TEAM, IN_A_COMMAND], ids=["team", "command"])
def test_an_abort_waits_for_a_slow_launcher_to_show_the_error(job):
    failure = """
    import subprocess, psutil
    from adaptive_newton_fem import _parallel

    _parallel._SECONDS_FOR_OTHER_RANKS = 0.1

    def fail_on_rank_1():
        if MPI.COMM_WORLD.rank == 1:
            launcher = psutil.Process().parent()
            launcher.suspend()
            subprocess.Popen(f"sleep 1; kill -CONT {launcher.pid}", shell=True)
            raise ArithmeticError("only here")
    """
    done = run_code(2, failure + job, check=False, timeout=120)
    assert done.returncode != 0
    assert "ArithmeticError: only here" in done.stderr


def test_a_job_ends_though_only_one_rank_has_found_eigenvalues():
    code = """
        from adaptive_newton_fem import *

        if MPI.COMM_WORLD.rank == 0:
            found = sweep(problems.bratu(), guesses.Hats.at([(0.5, 0.0)]), comm=MPI.COMM_SELF)
            print(spectrum(problems.bratu(), found.solutions[0]).unstable)
    """
    assert run_code(2, code, timeout=120).stdout == "0\n"
