"""Jobs that a dated gauge drives: the same numbers as from seconds, with dates in their results."""

from pathlib import Path

import numpy as np
import pandas
import pytest
import xarray
from launch import cli, error, final, summary
from reading import gauge_file, heard

import relaxpetsc as rp

DATES = pandas.date_range("2013-06-25 22:00", periods=25, freq="15min")
SECONDS = 900.0 * np.arange(25)
CUBIC_FEET = (3000 + 4000 * np.sin(np.pi * np.arange(25) / 24) ** 2).round()
REACH = (
    "--equation shallow-water --domain 0 8000 --cells 32 --define bed=3e-4*(8000-x) --left q=Q/100 "
    "--right outflow --initial h=1.4;q=0.85 --no-estimate"
)
DATED = f"{REACH} --define Q=gauge.txt#06_00060 --units SI"


def write_gauge(stage=(9.0,) * 25):
    gauge_file(zip(DATES.strftime("%Y-%m-%d %H:%M"), ["EDT"] * 25, stage, CUBIC_FEET, strict=True))


def reach(**more):
    return rp.Problem(
        equation="shallow-water", domain=(0, 8000), initial="h=1.4; q=0.85", left="q=Q/100", right="outflow",
        **{"define": {"bed": "3e-4*(8000-x)", "Q": "gauge.txt#06_00060"}, "units": "SI"} | more,
    )  # fmt: skip


@pytest.fixture(autouse=True)
def gauge(in_empty_folder):
    write_gauge()
    pandas.DataFrame({"t": SECONDS, "Q": CUBIC_FEET * 0.3048**3}).to_csv("plain.csv", index=False)


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_gauges_file_gives_the_result_of_its_numbers(ranks):
    said = cli(f"solve {DATED} --param manning=0.035 --probe 4000 --out dated", ranks=ranks, plot=ranks == 1)
    cli(f"solve {REACH} --define Q=plain.csv --t-end 21600 --param manning=0.035 --probe 4000 --out plain")
    dated, plain = (pandas.read_csv(f"{name}/probes.csv") for name in ("dated", "plain"))
    np.testing.assert_allclose(dated[plain.columns], plain, rtol=1e-9)
    assert (
        pandas.to_datetime(dated["date"]) - DATES[0].tz_localize("Etc/GMT+4")
    ).dt.total_seconds().tolist() == pytest.approx(plain["t"].tolist())
    assert "reached t = 21600 (2013-06-26 04:00 UTC-04:00)" in said.stdout
    assert (summary("dated")["start"], summary("dated")["unit_of"]["q"]) == (
        "2013-06-25T22:00:00-04:00",
        "m²/s",
    )
    with xarray.open_dataset("dated/solution.h5", engine="h5netcdf") as opened:
        assert opened.t[-1] == np.datetime64("2013-06-26T08:00") and opened.h.units == "m"


def test_a_restart_keeps_the_start_and_needs_no_file():
    cli(f"solve {DATED} --param manning=0.035 --t-end 2h --out part")
    cli(f"solve {DATED} --param manning=0.035 --t-end 5h --out whole")
    Path("gauge.txt").unlink()
    cli("--restart part --t-end '2013-06-26 03:00'")
    assert summary("part")["end"] == "2013-06-26 03:00:00-04:00"
    np.testing.assert_allclose(final("part"), final("whole"), rtol=1e-3)
    assert "start" in error("--restart part --start 2013-06-26")


def test_a_stage_in_feet_is_fitted():
    with heard():
        truth = rp.solve(reach().at(manning=0.033), cells=32, probe=[4000], no_estimate=True).probes
    write_gauge(np.interp(SECONDS, truth["t"], truth["h@4000"]) / 0.3048)
    cli(f"fit {DATED} --param manning=0.02:0.05 --data h@4000=gauge.txt#02_00065 --out fit", plot=True)
    assert summary("fit")["fit"]["parameters"]["manning"]["value"] == pytest.approx(0.033, rel=1e-3)
    assert pandas.read_csv("fit/fit.csv")["date"][1] == "2013-06-25 22:15:00-04:00"
    assert rp.Results("fit").fit.table["date"][1] == pandas.Timestamp("2013-06-26 02:15Z")


def test_a_model_keeps_its_clock():
    cli(
        f"train {DATED} --param manning=0.03:0.04 --tol 1e-2 --max-runs 6 --probe 4000 --out model", plot=True
    )
    cli("predict model --param manning=0.033 --t-end '2013-06-26 01:00' --out early", plot=True)
    cli(
        "sample model --param manning=uniform(0.03,0.04) --members 16 --probe 4000 --t-end 3h --out band",
        plot=True,
    )
    assert summary("early")["t_end"] == summary("band")["t_end"] == 10800
    assert rp.Results("band").statistics["date"][-1] == pandas.Timestamp("2013-06-26 05:00Z")
    with heard():
        assert rp.load_model("model").predict(manning=0.033, t_end="3h").dates[-1].hour == 1
    assert "has its own start" in error("predict model --param manning=0.033 --start 2020-01-01 --out late")


def test_python_reads_and_draws_by_dates():
    with heard():
        solution = rp.solve(
            reach(t_end="4h").at(manning=0.035), cells=32, frames=5, probe=[4000], no_estimate=True
        )
    solution.save("saved.h5")
    for each in (solution, rp.Solution.load("saved.h5")):
        assert each["h"](4000, "2013-06-25 23:00") == each["h"](4000, each.dates[1]) == each["h"](4000, 3600)
        assert each.probes["date"][-1] == pandas.Timestamp("2013-06-26 06:00Z")
    axes = solution["h"].plot()
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("$x$ [m]", "$h$ [m]")
    assert axes.get_legend().get_texts()[-1].get_text().endswith("2013-06-26 02:00 UTC-04:00")


@pytest.mark.parametrize("out", [{}, {"out": "fit"}])
def test_a_fit_gives_an_undated_problem_its_start(out):
    growth = rp.Problem(flux="u", source="rate", initial="1", domain=(0, 1e5), t_end=7200)
    data = pandas.DataFrame({"u@0": 100 + 0.2 * (600 + SECONDS[:6])}, DATES[:6]).rename(
        columns={"u@0": "u@0 [cm]"}
    )
    with heard():
        found = rp.fit(
            growth, data, {"rate": (0, 0.01)}, start="2013-06-25 21:50", units="u=m", cells=8, speed=1, **out
        )
    assert found.values["rate"] == pytest.approx(0.002, rel=1e-6)
    assert found.plot().axes[0].get_xlabel() == "date, from 2013-06-25"


@pytest.mark.parametrize(("t_end", "label"), [(600, "$t$ [s]"), ("12h", "$t$ [h]"), ("5d", "$t$ [d]")])
def test_long_times_are_drawn_in_hours_or_days(t_end, label):
    still = rp.Problem(flux="1e-9*u", initial="a", t_end=t_end, units="SI")
    band = rp.sample(still, {"a": "uniform(1,2)"}, 16, probe=[0], cells=8, no_estimate=True)
    axes = band.plot(probes=True).axes[0]
    assert (axes.get_xlabel(), axes.get_xlim()[1]) == (label, float(str(t_end).rstrip("hd")))
