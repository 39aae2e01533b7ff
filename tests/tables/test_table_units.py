"""Units in headings, against factors that are written out here."""

import subprocess
import sys
from pathlib import Path

import pytest
from reading import assert_rows, bed, heard, inflow, measured, river, rows_of, written

import relaxpetsc as rp
from relaxpetsc.problem.members import rows_of as members_of

PIPE = {"equation": "gas-pipe", "initial": "p=84e5; flow=0", "right": "wall", "t_end": 60}


@pytest.mark.parametrize("heading", ["t [h]", "time_h", "Time (hours)", "hours", "t/h", "time in h"])
def test_hours_are_converted_or_warned_of(heading):
    name = written(f"{heading},q / 0,1 / 72,3")
    assert_rows(inflow(name, units="SI", t_end="3d"), [[0, 1], [259200, 3]])
    assert_rows(inflow(name, units="t=min", t_end="3d", parameters={"g": 35316}), [[0, 1], [4320, 3]])
    with pytest.warns(rp.RelaxWarning, match="was not converted.*--units"):
        assert_rows(inflow(name, t_end=72), [[0, 1], [72, 3]])


@pytest.mark.parametrize(
    ("heading", "pascals"),
    [
        ("p [bar]", 1e5),
        ("p_kPa", 1e3),
        ("p bar", 1e5),
        ("p in hPa", 1e2),
        ("p (MPa)", 1e6),
        ("p [psi]", 6894.757293168),
    ],
)
def test_pressures_are_converted_or_warned_of(heading, pascals):
    name = written(f"t,{heading} / 0,84 / 60,85")
    assert_rows(rows_of(rp.Problem(**PIPE, left=name, units="SI"))[:, 1], [84 * pascals, 85 * pascals])
    with pytest.warns(rp.RelaxWarning, match="was not converted"):
        assert_rows(rows_of(rp.Problem(**PIPE, left=name))[:, 1], [84, 85])


def test_units_that_are_the_problems_say_nothing():
    with heard() as said:
        for units in (None, "SI"):
            inflow(written("t [s],q [m²/s] / 0,1 / 60,3"), t_end=60, units=units)
    assert not said


def test_a_row_of_units_and_a_unit_after_the_name():
    rows = [[0, 0.3048], [2000, 0]]
    assert_rows(bed(written("x,bed / km,ft / 0,1 / 2,0"), units="SI"), rows)
    assert_rows(bed(written("x,bed / 0,1 / 2,0") + "#x=x#[km]#bed#[ft]", units="SI"), rows)


def test_a_road_in_kilometres_and_hours():
    counts = written("time,rho [veh/m] / 06:00,0.02 / 06:30,0.04")
    road = rp.Problem(
        flux="100*rho*(1-rho/150)",
        initial="20",
        variables="rho",
        domain=(0, 5),
        left=counts,
        right="outflow",
        units="t=h; x=km",
    )
    assert_rows(rows_of(road), [[0, 20], [0.5, 40]])


def test_measurements_their_places_and_their_doubts():
    name = written("t [min],h@0.7km [cm],sigma [mm] / 1,302,5")
    assert_rows(measured(name, units="SI"), [[60, 700, 0, 3.02, 0.005]])


def test_a_table_of_members():
    clock = rp.Problem(**PIPE, left="wall", units="SI").clock
    assert members_of(written("diameter [mm] / 800"), ["diameter"], clock=clock) == [
        {"diameter": pytest.approx(0.8)}
    ]


def test_a_default_in_si_is_warned_of_among_other_units():
    with pytest.warns(rp.RelaxWarning, match="g keeps its default of 9.81.*--param g=127137.6"):
        river(units="t=h; x=km")


@pytest.mark.parametrize(
    ("units", "heading", "cause"),
    [
        ("SI", "q [bar]", "is in bar, but q is in such as m²/s"),
        ("metric", "q", "no meaning for 'metric'"),
        ("t=km", "q", "which is no time"),
        ("SI; qq=m", "q", "names 'qq'.*Did you mean 'q'"),
        ("SI; q=kg", "t", "q in kg"),
        ("x=__import__('os')", "q", "no meaning"),
        ("x=m^9^9^9", "q", "no meaning"),
    ],
)
def test_units_that_cannot_be(units, heading, cause):
    with pytest.raises(rp.InputError, match=cause):
        inflow("q=" + written(f"time,{heading.replace('t', 'q')} / 0,1 / 60,3"), units=units, t_end=60)


def test_an_unknown_unit_and_a_whole_discharge_are_warned_of():
    for heading, cause in (("q [buckets]", "no known unit"), ("q [m3/s]", "width of 1")):
        with pytest.warns(rp.RelaxWarning, match=cause):
            assert_rows(inflow(written(f"t,{heading} / 0,1 / 60,3"), units="SI", t_end=60)[:, 1], [1, 3])


def test_neither_library_is_imported_for_plain_numbers():
    name = written("t [s],q [m^2/s] / 0,1 / 60,3")
    script = (
        "import sys, relaxpetsc as rp\n"
        f"rp.Problem(equation='shallow-water', initial='h=2; q=1', left='{name}', right='wall', "
        "t_end='1min')\n"
        "print(sorted({'pandas', 'pint'} & sys.modules.keys()))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[]\n"


def test_a_gauge_pressure_is_above_the_atmosphere():
    assert_rows(
        rows_of(rp.Problem(**PIPE, left=written("t,p [barg] / 0,0 / 60,83"), units="SI"))[:, 1],
        [101325, 8401325],
    )


@pytest.mark.parametrize("heading", ["wind km/h", "wind, km/h", "wind_km/h", "wind / km/h", "wind (km/h)"])
def test_a_slash_within_a_unit_does_not_start_one(heading):
    name = written("t;HEADING / 0;36 / 60;72")
    Path(name).write_text(Path(name).read_text().replace("HEADING", heading))
    assert_rows(inflow("q=wind", define={"wind": name}, units="SI", t_end=60), [[0, 10], [60, 20]])
