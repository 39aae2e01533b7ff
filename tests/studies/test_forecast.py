"""A long job says so, with the time left. The clock is the tests' own, but for one real job."""

import logging
import signal

import numpy as np
import pytest
from launch import begin, finish

from relaxpetsc.stepping.run import in_series
from relaxpetsc.studies.forecast import Forecast


class Clock:
    now = 0.0

    def __call__(self):
        return self.now


@pytest.fixture
def job(caplog):
    """A forecast, and a function that takes a task through some shares in that many seconds."""
    caplog.set_level(logging.INFO, "relaxpetsc")
    clock, said = Clock(), []
    forecast = Forecast(True, lambda: "Hurry.", clock)

    def work(task, seconds, first=0.0, last=1.0):
        for share in np.linspace(first, last, 201)[1:]:
            clock.now += seconds / 200
            forecast.progress(task, share)
            said.extend((clock.now, message) for message in caplog.messages[len(said) :])
        return said

    return forecast, work


def test_a_long_run_says_once_and_early_how_long(job):
    ((when, message),) = job[1]("full model", 180)
    assert when < 5 and message == "at this pace about 2.9 minutes are left. Hurry."


def test_a_short_run_says_nothing_even_after_a_compilation(job):
    _, work = job
    work("full model", 0.1, 0, 0.004)
    work("compiling", 9)
    assert not work("full model", 25, 0.004)


def test_short_runs_count_together(job):
    forecast, work = job
    for member in in_series(range(50), "training run", forecast):
        said = work(f"training run {member}", 4)
    assert len(said) == 1 and said[0][0] < 5 and "3.3 minutes" in said[0][1]


def test_a_run_that_slows_down_says_so_again(job):
    job[1]("full model", 40, 0, 0.5)
    said = job[1]("full model", 4000, 0.5, 1)
    assert 1 < len(said) < 8 and "Hurry" not in said[1][1]


@pytest.mark.parametrize(
    ("line", "way"),
    [
        ("solve --cells 20000 --t-end 50", "--scheme lumped"),
        ("sample --scheme lumped --initial 'a*sin(pi*x)' --param a=1:2 --cells 200000", "`train`"),
    ],
)
def test_a_real_job_names_a_faster_way(line, way):
    process = begin(f"{line} --out long")
    said = next(each for each in process.stdout if "at this pace" in each)
    process.send_signal(signal.SIGTERM)
    finish(process, 75)
    assert "are left" in said and way in said
