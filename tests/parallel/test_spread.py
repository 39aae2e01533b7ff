"""How ranks are shared out, and that spare ones sleep."""

from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import pytest
from hypothesis import given
from hypothesis import strategies as st
from launch import assert_same_frames, cli, error, finish, python, start, summary

import relaxpetsc as rp
from relaxpetsc.parallel.spread import Spread, chosen_spread, seats
from relaxpetsc.parallel.waiting import wait


@pytest.mark.parametrize(
    ("ranks", "cores", "runs", "cells", "at_a_time", "size"),
    [
        (8, 8, 1, 160, 1, 1),
        (8, 8, 2, 160, 2, 1),
        (8, 8, 100, 160, 8, 1),
        (8, 8, 1, 20_000, 1, 2),
        (8, 8, 2, 2**20, 1, 8),
        (8, 8, 100, 2**16, 4, 2),
        (8, 2, 1, 2**20, 1, 2),
        (8, 2, 100, 160, 2, 1),
    ],
)
def test_a_run_gets_the_ranks_that_help_it(ranks, cores, runs, cells, at_a_time, size):
    found = chosen_spread(ranks, cores, runs, cells, 2**13)
    assert (min(found.groups, runs), found.size) == (at_a_time, size)


@given(st.integers(1, 300), st.integers(1, 1000), st.integers(4, 2**24), st.integers(3, 2**14))
def test_every_group_is_whole_and_worth_its_messages(cores, runs, cells, useful):
    found = chosen_spread(cores, cores, runs, cells, useful)
    assert cores - found.size < found.working <= cores
    assert found.size == 1 or cells // found.size >= useful


def test_the_words_for_it():
    assert Spread(8, 8, 1).described(2) == "8 ranks: 2 runs at a time on 1 rank each, and 6 asleep"
    assert Spread(3, 1, 3).described(5) == "3 ranks: 3 ranks a run"


def test_a_small_run_stays_on_one_rank_unless_told():
    job = "solve --cells 8 --epsilon 0.1 --t-end 0.1"
    chosen = cli(f"{job} --out chosen", ranks=3, ranks_per_run=None)
    assert chosen.stdout.splitlines()[0].endswith("; 3 ranks: 1 rank a run, and 2 asleep")
    forced = cli(f"{job} --out forced", ranks=3, ranks_per_run=2)
    assert forced.stdout.splitlines()[0].endswith("; 3 ranks: 2 ranks a run, and 1 asleep")
    assert [summary(name)["ranks_per_run"] for name in ("chosen", "forced")] == [1, 2]
    assert_same_frames("chosen", "forced", 1e-10)


def test_more_ranks_a_run_than_there_are():
    assert "mpiexec -n 2" in error("solve --ranks-per-run 2")
    with pytest.raises(rp.InputError, match="more than the 1 rank"):
        rp.solve(rp.Problem(), ranks_per_run=2)


def test_a_waiting_rank_naps():
    naps = []
    request = SimpleNamespace(Test=lambda: len(naps) == 3)
    with mock.patch("time.sleep", naps.append):
        wait(request)
    assert len(naps) == 3 and 0 < naps[0] <= naps[2] <= 5e-3


def test_two_crowded_machines_both_get_work():
    """Each has four ranks and two cores."""
    order = seats([True, True, False, False] * 2)
    shares = [list(Spread(8, 4, 1, seat).share_of(6)) for seat in order]
    assert shares == [[0, 4], [1, 5], [], [], [2], [3], [], []]


def test_the_ranks_that_have_cores_do_the_work():
    Path("script.py").write_text(
        """
from unittest import mock
import relaxpetsc as rp
from relaxpetsc.parallel.runtime import MPI
from relaxpetsc.parallel.team import Team

with mock.patch("relaxpetsc.parallel.spread._have_cores", lambda comm: [True, False, True]):
    with Team(MPI.COMM_WORLD, 4, 64) as team:
        assert MPI.COMM_WORLD.allgather(list(team.mine(range(4)))) == [[0, 2], [], [1, 3]]
    family, members = rp.Problem(initial="a + 0*x", t_end=0.1), {"a": [1, 2, 3]}
    solved = rp.solve_many(family, members, scheme="lumped", cells=64)
    assert [round(float(each(0)), 9) for each in solved] == [1, 2, 3]
    rp.run(command="solve", initial="a*x", param=members, t_end=0.01, quiet=False, no_plot=True)
"""
    )
    assert "only 2 of the 3 ranks can have a core" in finish(start(python("script.py", ranks=3))).stdout
