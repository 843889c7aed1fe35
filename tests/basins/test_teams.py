"""Drawing chunks, with each rank on a node of its own."""

from mpi4py import MPI

import pytest
from launch import run_code
from scaling import SEPARATE_NODES


@pytest.mark.skipif(MPI.get_vendor()[0] != "MPICH", reason="only MPICH emulates several nodes")
def test_other_nodes_draw_chunks_while_rank_0_never_calls_mpi(tmp_path):
    code = f"""
        import pathlib, time
        from adaptive_newton_fem._teams import Teams
        from adaptive_newton_fem.basins.tickets import Tickets
        world, flag = MPI.COMM_WORLD, pathlib.Path("{tmp_path}/drawn")
        assert world.Split_type(MPI.COMM_TYPE_SHARED).size == 1
        tickets, mine = Tickets(Teams(world, 1), range(100, 140)), []
        while world.rank == 0 and not flag.exists():
            time.sleep(0.01)
        for chunk in tickets:
            mine.append(chunk)
            tickets.count_done(10)
        flag.touch()
        assert tickets.count_done(0) == (400 if world.rank == 0 else 390)
        tickets.free()
        assert world.allgather(mine) == [[100], list(range(101, 140))]
    """
    run_code(2, code, env=SEPARATE_NODES, timeout=100)
