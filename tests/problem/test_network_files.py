"""Networks as users have them: our tables, morgen's files and GasLib's; and those that have no solution."""

import pickle
import zipfile
from pathlib import Path

import numpy as np
import pandas
import pytest
from grids import FORK, LOOP, MERGE, gas, main, river, roads, run
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import relaxpetsc as rp
from relaxpetsc.mesh import mesh_of
from relaxpetsc.parallel.runtime import MPI
from relaxpetsc.problem.method import Method
from relaxpetsc.schemes.planning import prepare

MORGEN = """# type, in, out, length [m], diameter [m], height [m], roughness [m]
S,11,1,NaN,NaN,NaN,NaN
P,1,2,20000.0,0.6,40,0.0001
C,2,3
P,3,4,15000.0,0.6,0,0.0001
V,4,10
P,4,9,5000.0,0.3,-10,0.0001
"""
INI = "T0 = 10.0\nRs = 530.0\ntH = 7200\ncp = 55\nup = 50|51\nuq = 4;20|6;20\nut = 0|3600\n"
GASLIB = """<?xml version="1.0"?>
<network xmlns="http://gaslib.zib.de/Gas" xmlns:framework="http://gaslib.zib.de/Framework">
<framework:nodes>
 <source id="well" x="0" y="0"><height value="0" unit="m"/><gasTemperature unit="Celsius" value="10"/>
  <normDensity unit="kg_per_m_cube" value="0.8"/><molarMass unit="kg_per_kmol" value="18"/></source>
 <innode id="hub" x="5" y="1"><height value="0" unit="m"/></innode>
 <sink id="city" x="9" y="0"><height value="0" unit="m"/></sink>
</framework:nodes>
<framework:connections>
 <pipe id="line" from="well" to="hub"><length unit="km" value="40"/><diameter unit="mm" value="500"/>
  <roughness unit="mm" value="0.05"/></pipe>
 <resistor id="filter" from="hub" to="city"><dragFactor value="30"/>
  <diameter unit="mm" value="400"/></resistor>
</framework:connections></network>"""
SCN = """<boundaryValue xmlns="http://gaslib.zib.de/Gas"><scenario id="one">
 <node type="entry" id="well"><pressure value="0" bound="lower" unit="barg"/>
  <flow value="90" bound="both" unit="1000m_cube_per_hour"/></node>
 <node type="exit" id="city"><flow value="90" bound="lower" unit="1000m_cube_per_hour"/>
  <flow value="90" bound="upper" unit="1000m_cube_per_hour"/></node>
</scenario></boundaryValue>"""


def written(**files):
    for name, text in files.items():
        Path(name.replace("_", ".")).write_text(text)


def test_morgens_files_need_nothing_else():
    written(a_net=MORGEN, a_ini=INI)
    found = run(problem := rp.Problem(network="a.net", scenario="a.ini"), 20, probe=[9, 10, 11], frames=2)
    square, probes = 530 * 283.15, found.probes
    assert problem.t_end == 7200 and problem.system.parameters["c"] == pytest.approx(square**0.5)
    assert [probes[key][[0, -1]].tolist() for key in ("demand@9", "demand@10", "p@11")] == [
        [4, 6],
        [20, 20],
        [50e5, 51e5],
    ]
    drag = square * (24 / (np.pi * 0.09)) ** 2

    def slope(_, p):
        return -(0.11 * (1e-4 / 0.6) ** 0.25 / 1.2 * drag / p + 9.81 * p / square * 40 / 20000) / (
            1 - drag / p**2
        )

    assert found["p"]("2", t=0) == pytest.approx(
        solve_ivp(slope, (0, 20000), [50e5], rtol=1e-11).y[0, -1], abs=0.1
    )
    assert found["p"]("3") == pytest.approx(55e5)


@pytest.mark.parametrize("is_zipped", [False, True])
def test_gaslibs_files_have_their_units_converted(is_zipped):
    written(a_net=GASLIB, a_scn=SCN)
    with zipfile.ZipFile("a.zip", "w") as archive:
        archive.write("a.net", "folder/a.net"), archive.write("a.scn", "folder/a.scn")
    files = dict(
        zip(("network", "scenario"), ("a.zip", "a.zip") if is_zipped else ("a.net", "a.scn"), strict=True)
    )
    found, square = run(rp.Problem(**files, node="well: p=60e5"), 8), 8.314462618 * 283.15 / 0.018
    assert found["demand"](["well", "city"]) == pytest.approx([-20, 20])
    loss = 0.11 * 1e-4**0.25 * 40000 / 0.5 * square * (20 / (np.pi * 0.0625)) ** 2
    hub, city = found["p"](["hub", "city"])
    assert hub == pytest.approx((60e5**2 - loss) ** 0.5, abs=10)
    assert hub - city == pytest.approx(30 * (20 / (np.pi * 0.04)) ** 2 * square / (hub + city), rel=1e-6)
    assert found.problem.network.positions.tolist() == [[0, 5, 9], [0, 1, 0]]
    with pytest.raises(rp.InputError, match="node 'well' has no given level"):
        run(rp.Problem(**files))


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (
            {"a_net": '<!DOCTYPE n [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><network>&b;</network>'},
            "has a DOCTYPE",
        ),
        ({"a_net": GASLIB[:-30]}, "is not whole XML"),
        ({"a_net": GASLIB.replace('"km"', '"furlong"')}, "length of 'line' needs a number and a known unit"),
        (
            {"a_net": GASLIB, "a_ini": SCN.replace('"90" bound="upper"', '"95" bound="upper"')},
            "only bounds at the node 'city'",
        ),
        ({"a_net": MORGEN.replace("15000.0,", "")}, "line 5: .* is no row of morgen's"),
        (
            {"a_net": MORGEN, "a_ini": INI.replace("4;20|6;20", "4|6")},
            "1 value.* 2 demand node.*'10' has none",
        ),
        ({"a_net": MORGEN, "a_ini": INI.replace("Rs", "R")}, "lacks Rs"),
        ({"a_net": "from,to,length,c\na,b,3,max(x,1)"}, "line 2: a comma cuts an expression in two"),
        ({"a_net": "from,to,lenght\na,b,3"}, "needs the columns from, to and length"),
        (
            {"a_net": "from,to,length,diamter\na,b,3,1"},
            "nothing uses the column 'diamter'. Did you mean 'diameter'",
        ),
        (
            {"a_net": "from,to,length\na,b,3", "a_ini": "t,p@a,p@c\n0,1,1\n1,1,1"},
            "'p@c' names 'c', which the network lacks",
        ),
        (
            {"a_net": "from,to,length\na,b,3", "a_ini": "p@a,demand@a\n1,1"},
            "node 'a' has two controls, p and demand",
        ),
    ],
)
def test_a_bad_file_gets_its_message(files, message):
    written(**files)
    with pytest.raises(rp.InputError, match=message):
        rp.Problem(equation="gas-pipe", network="a.net", scenario="a.ini" if "a_ini" in files else None)


def test_a_table_reads_alike_however_it_was_saved():
    frame = pandas.DataFrame(
        {
            "ID": ["a", "b"],
            "From": [1, 2],
            "To": [2, 3],
            "length [km]": [1.5, 2.25],
            "Diameter [mm]": [500, "max(300, x/9)"],
        }
    )
    frame.to_csv("commas.csv", index=False)
    frame.to_csv("german.csv", sep=";", decimal=",", index=False, encoding="utf-16")
    frame.to_excel("book.xlsx", index=False, startrow=2)
    for network in (
        frame,
        frame.set_index("ID"),
        frame.to_dict("records"),
        "commas.csv",
        "german.csv",
        "book.xlsx",
    ):
        law = rp.Problem(equation="gas-pipe", network=network, node={1: "p=1e5"}, units="SI").system
        assert law.system.network.lengths.tolist() == [1500, 2250] and law.system.network.nodes == (
            "1",
            "2",
            "3",
        )
        diameters = law.on_edges(
            [law.system.defined["diameter"]], np.array([0, 1, 1]), np.array([0, 0, 3600.0])
        )
        assert diameters[0] == pytest.approx([0.5, 0.3, 0.4])


def test_a_dated_scenario_in_bar_sets_the_end_and_a_node_overrules_it():
    written(
        a_csv="date,p@in [bar],demand@west,demand@east,friction@c\n"
        "2025-01-01 06:00,50,10,1,0.02\n2025-01-01 08:00,52,30,1,0.04\n"
    )
    problem = gas(LOOP, "east: demand=7", scenario="a.csv", units="SI").at(f1=0.01, f2=0.01)
    found = run(problem, 12, probe=["in", "west", "east"])
    assert problem.t_end == 7200 and str(found.probes["date"][-1]) == "2025-01-01 08:00:00"
    assert [found.probes[key][1000] for key in ("p@in", "demand@west", "demand@east")] == pytest.approx(
        [51e5, 20, 7]
    )
    assert pickle.loads(pickle.dumps(found))["p"]("c", 100.0) == found["p"]("c:100")


PIPE = "a in mid 1000 0.5 0.01\n"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gas(PIPE + "b far off 10 0.5 0.01", "in: p=1e5"), "node 'far' has no given level"),
        (
            lambda: gas(PIPE + "k mid up - - - compressor - 2e5\nb up end 9 1 0", "end: p=1e5"),
            "node 'in' has no given level",
        ),
        (
            lambda: gas(PIPE + "v mid up - - - valve - - 0\nb up end 9 1 0", "in: p=1e5"),
            "node 'up' has no given level",
        ),
        (
            lambda: gas(PIPE + "k mid up - - - compressor - 2e5", "in: p=1e5", "up: p=3e5"),
            "node 'up' has two controls: the compressor 'k'",
        ),
        (
            lambda: gas(PIPE + "k mid up - - - compressor 2 2e5", "in: p=1e5"),
            "compressor 'k' has two controls, ratio and outlet",
        ),
        (
            lambda: gas(PIPE + "s in too - - - short", "in: p=1e5", "too: p=2e5"),
            "join the nodes 'in' and 'too'",
        ),
        (lambda: gas(PIPE, "in: p=1e5; demand=3"), "node 'in' has two controls"),
        (
            lambda: gas(PIPE + "k mid up - - - compressor 2\nv up mid - - - valve", "in: p=1e5"),
            "compressor 'k' closes a loop of links",
        ),
        (
            lambda: gas(PIPE + "k mid up - - - pump", "in: p=1e5"),
            "'k' is a 'pump', and the equation declares no such link",
        ),
        (
            lambda: gas(PIPE + "v mid up - - - valve - - 1+t", "in: p=1e5"),
            "valve 'v' needs 0 <= opening <= 1",
        ),
        (lambda: gas(PIPE, "inn: p=1e5"), "names 'inn', which the network lacks. Did you mean 'in'"),
        (lambda: gas(PIPE, "in: pressure=1e5"), "node 'in' cannot be given 'pressure'"),
        (lambda: gas(PIPE, "in: p=1e5 - 2e5*t"), "node 'in' is given p = -100000, where 'rho > 0' fails"),
        (lambda: gas(PIPE, "in: p=1e5*x"), "p@in may depend only on t"),
        (lambda: gas(PIPE + "b mid end 0 1 0", "in: p=1e5"), "edge 'b' has the length 0"),
        (lambda: gas(PIPE + "b mid end - 1 0", "in: p=1e5"), "edge 'b' has no length"),
        (lambda: gas(PIPE + "a mid end 5 1 0", "in: p=1e5"), "two rows named 'a'"),
        (lambda: gas(PIPE + "b mid end 5 -1 0", "in: p=1e5"), "edge 'b' at x = 0, 'diameter > 0' fails"),
        (lambda: gas(PIPE + "b mid end 5 friction diameter", "in: p=1e5"), "columns go in a circle"),
        (lambda: gas(PIPE, "in: p=1e5", left="wall"), "no left end"),
        (lambda: main("a in out 10 1 0", "in: outflow"), "no given level"),
        (lambda: river(FORK + "w bay sea - - - - - weir", "sea: surface=1"), "weir 'w' has no crest"),
        (lambda: river(FORK, "fork: Q=3"), "node 'fork' cannot be given 'Q'. Give its demand"),
        (lambda: river(FORK, "fork: wall"), "wall 'fork' has several edges"),
        (lambda: roads(MERGE, initial="150"), "edge 'B' at x = 0, 'rho <= jam' fails"),
        (
            lambda: rp.Problem(equation="euler", network={"from": [1], "to": [2], "length": [1]}),
            "what holds at its nodes",
        ),
        (lambda: rp.Problem(node="a: wall"), "--node is for a network"),
    ],
)
def test_a_network_with_no_solution_names_the_place(make, message):
    with pytest.raises(rp.InputError, match=message):
        prepare([make()], Method())


@pytest.mark.parametrize(
    ("place", "message"),
    [("a:2000", "outside its edge"), ("a", "is no place"), ("midd", "Did you mean 'mid'")],
)
def test_a_bad_place_is_refused(place, message):
    with pytest.raises(rp.InputError, match=message):
        run(gas(PIPE, "in: p=1e5"), probe=place)


@settings(max_examples=25)
@given(st.lists(st.floats(1, 1e5), min_size=1, max_size=9), st.integers(0, 300), st.integers(1, 40))
def test_cells_go_where_they_shorten_the_longest(lengths, spare, rows):
    edges = {"from": range(len(lengths)), "to": range(1, len(lengths) + 1), "length": lengths}
    mesh = mesh_of(rp.Problem(equation="road", network=edges), len(lengths) + spare)
    assert mesh.counts.sum() == mesh.cells and mesh.counts.min() >= 1
    assert (np.array(lengths) / (mesh.counts - 1 + 1e-300) >= mesh.spacings.max() * (1 - 1e-9)).all()
    whole = mesh.partition(MPI.COMM_SELF)
    assert (mesh.evenly(mesh.cells) == mesh.centres(whole)).all() and mesh.own_rows(whole, rows).tolist() == [
        *range(rows)
    ]


def test_a_cell_size_serves_networks_and_intervals():
    assert prepare([gas(PIPE + "b mid end 10 1 0", "in: p=1e5")], Method(cell_size=300))[
        0
    ].mesh.counts.tolist() == [4, 1]
    assert (
        rp.solve(rp.Problem(domain=(0, 3), t_end=0), scheme="lumped", cell_size=0.1, no_estimate=True).cells
        == 30
    )
    with pytest.raises(rp.InputError, match="--cells and --cell-size both"):
        rp.solve(rp.Problem(), cells=10, cell_size=0.1)


@pytest.mark.parametrize("other", ["Zo\u00eb.", "ZO\u00cb", "Zoe\u0308"])
def test_a_node_in_two_spellings_gets_a_warning(other):
    edges = [{"from": "in", "to": "Zo\u00eb", "length": 1}, {"from": other, "to": "out", "length": 1}]
    with pytest.warns(rp.RelaxWarning, match="are taken for two nodes"):
        rp.Problem(equation="gas-pipe", network=edges, node=["in: p=1e5"])
