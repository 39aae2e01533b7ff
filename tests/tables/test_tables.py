import gzip
import lzma
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from relaxpetsc import InputError, RelaxWarning
from relaxpetsc.problem.parameters import grid
from relaxpetsc.tables.members import read_rows
from relaxpetsc.tables.profiles import read_initial
from relaxpetsc.tables.table import _CODES, _NEGATIVE_CODES

ROWS = [(-1, 0.5), (-0.75, 1.25), (-0.25, 2e-3), (0.25, 1.0), (0.25, -1.5), (0.5, 0.0), (1, 0.5)]
POINTS = np.array([-1, -0.875, -0.25, 0.0, 0.375, 0.75])
VALUES = np.array([0.5, 0.875, 2e-3, 0.501, -0.75, 0.25])


def lines(pattern, rows=ROWS):
    return "".join(pattern.format(*row) + "\n" for row in rows)


CLEAN = "x,u\n" + lines("{},{}")
VARIANTS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page": ("Dichte in µm\n" + CLEAN).encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "title": "Run 7, second try\n\n" + CLEAN,
    "title with a number first": "2024 results\n" + CLEAN,
    "comments": "% made by MATLAB\n" + CLEAN.replace("\n0.5", " # note\n# more\n0.5"),
    "no header": lines("{},{}"),
    "upper case, swapped": "U,X\n" + lines("{1},{0}"),
    "units": "x [m],u [m/s],note\n" + lines("{},{},ok"),
    "empty rows": CLEAN.replace("\n", "\n,\n\n"),
    "quoted": '"x","u"\n' + lines('"{}","{}"'),
    "pandas index": ",x,u\n" + lines("7,{},{}"),
    "semicolons": "sep=;\nx;u\n" + lines("{};{}").replace(".", ","),
    "tabs": "x\tu\n" + lines("{}\t{}"),
    "tabs, decimal commas": "x\tu\n" + lines("{}\t{}").replace(".", ","),
    "numpy": "# u x\n" + lines("{1:.18e} {0:.18e}"),
    "fortran": lines("  {:.7E}   {:.7E}").replace("E", "D"),
    "falling": lines("{},{}", ROWS[::-1]),
    "two rows": "\n".join(" ".join(map(str, column)) for column in zip(*ROWS, strict=True)),
    "repeated row": lines("{},{}", [ROWS[0], *ROWS]),
    "no end point": lines("{},{}", ROWS[:-1]),
    "percentages": "x,u\n" + "".join(f"{x},{100 * u:g}%\n" for x, u in ROWS),
    "percentages after a space": "".join(f"{x} {100 * u:g} %\n" for x, u in ROWS),
    "a remark after a number": CLEAN.replace("1.25", "1.25 % the peak"),
    "a row of units": "t,u,x\ns,m/s,m\n" + lines("0,{1},{0}"),
    "named in a comment": "# the columns are u and x\n" + lines("{1} {0}"),
    "other names": "density,position\n" + lines("{1},{0}"),
    "names in phrases": "Mean density (veh/km);Distance along road [km]\n" + lines("{1};{0}"),
    "an index beside other names": ",x,density\n" + lines("7,{},{}"),
    "an index read back": "Unnamed: 0,x,density,sensor\n" + lines("7,{},{},loop"),
    "pandas' default header": "0,1\n" + lines("{},{}"),
    "and its index": ",0,1\n" + lines("7,{},{}"),
    "a time and a count": "0.0 7\n" + lines("{} {}"),
    "labels with a #": "site,x,u\n" + lines("loop #3,{},{}"),
    "gzip": gzip.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode("utf-16")),
}


def read(content, name="data.csv"):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_initial(Path(name), (-1.0, 1.0))


@pytest.mark.parametrize("name", VARIANTS)
def test_variants_give_the_same_data(name):
    np.testing.assert_allclose(read(VARIANTS[name])(POINTS), VALUES, atol=1e-15)


def test_npy():
    for array in (np.array(ROWS), np.array(ROWS).T, np.array(ROWS, dtype=[("x", "f8"), ("u", "f8")])):
        np.save("data.npy", array)
        np.testing.assert_allclose(read_initial(Path("data.npy"), (-1.0, 1.0))(POINTS), VALUES, atol=1e-15)
    np.save("objects.npy", np.array([{}], dtype=object), allow_pickle=True)
    with pytest.raises(InputError, match="real numbers"):
        read_initial(Path("objects.npy"), (-1.0, 1.0))


def workbook(path):
    book = openpyxl.Workbook()
    book.active.append(["Read me; the survey of 2026"])
    sheet = book.create_sheet("Counts")
    for row in (["Ring road"], [], ["density", "position"], ["veh/km", "km"], *((u, x) for x, u in ROWS)):
        sheet.append([None, *row])
    book.save(path)


def matlab_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["data"] = np.array(ROWS).T
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


X, U = np.array(ROWS).T
WRITERS = {
    "book.xlsx": workbook,
    "named.npz": lambda path: np.savez_compressed(path, u=U, x=X, t=0.0),
    "matrix.npz": lambda path: np.savez(path, np.array(ROWS)),
    "named.mat": lambda path: savemat(path, {"u": U, "x": X, "title": "a road"}),
    "matrix.mat": lambda path: savemat(path, {"data": np.array(ROWS)}, do_compression=True),
    "new.mat": matlab_73,
}


@pytest.mark.parametrize("name", WRITERS)
def test_workbooks_and_arrays(name):
    WRITERS[name](name)
    np.testing.assert_allclose(read_initial(Path(name), (-1.0, 1.0))(POINTS), VALUES, atol=1e-15)
    with pytest.raises(InputError, match=f"{name} is not a whole"):
        read(Path(name).read_bytes()[:-40], name)


def test_arrays_of_several_times_are_refused():
    np.savez("frames.npz", x=X, t=X, u=np.outer(X, U))
    with pytest.raises(InputError, match=r"u float64\[7, 7\].*not one table"):
        read_initial(Path("frames.npz"), (-1.0, 1.0))


def test_a_frame_of_clawpack():
    head = (
        "    1    patch_number\n    1    AMR_level\n    4    mx\n   -1.0e+00    xlow\n    5.0e-01    dx\n\n"
    )
    table = read(head + "    1.0e+00\n    2.0e+00\n    4.0e+00\n    3.0e+00\n", "fort.q0000")
    np.testing.assert_allclose(table(np.array([-1, -0.75, 0.25, 0.5])), [2, 1, 4, 3.5])
    with pytest.raises(InputError, match="components"):
        read(head + "1.0 2.0\n" * 4, "fort.q0000")


@pytest.mark.parametrize(
    ("variant", "words"),
    [
        ("clean", None),
        ("no header", "column 1 for x, and column 2 for u"),
        ("other names", "column 2 ('position') for x, and column 1 ('density') for u"),
        ("percentages", "50% is 0.5"),
        ("pandas' default header", "line 1: skipped"),
    ],
)
def test_a_guess_is_said(variant, words, caplog):
    read(VARIANTS[variant])
    assert words in caplog.text if words else caplog.text == ""


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("0.0 8\n" + lines("{} {}", ROWS[:4] + ROWS[5:]), "line 1: only this row is out of order"),
        ("a,b\n-1,-1\n-0.8,-0.5\n-0.4,0\n0.2,0.5\n1,1\n", "second column looks more like x"),
        (CLEAN.replace("\n0.5", "\n#0.4,1\n0.5"), "line 7.*starts with # and is skipped"),
    ],
)
def test_a_doubtful_guess_is_a_warning(content, words):
    with pytest.warns(RelaxWarning, match=words):
        read(content)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN.replace("1.25", "NaN"), "line 3.*NaN"),
        (CLEAN.replace("1.25", "#N/A"), "line 3.*#N/A"),
        (CLEAN.replace("1.25", ""), "line 3.*empty"),
        (CLEAN.replace("-1,0.5", "-1,O.5"), "line 2"),
        (lines("{},{}").replace("-1,0.5", "-1,"), "line 1"),
        (CLEAN.replace("1.25", "1,25"), "line 3.*3 columns"),
        (lines("{},{},0"), "line 1.*ambiguous"),
        (lines("{},{}", ROWS[2:]), "line 1.*does not cover"),
        (lines("{},{}", [*ROWS, (3, 0)]), "line 8.*--domain"),
        (lines("{},{}", [ROWS[-1], *ROWS[:-1]]), "unsorted"),
        (lines("{},{}", sorted([*ROWS, (0.25, 9)])), "third value"),
        ("x;u\n-1;1.234,5\n1;2\n", "line 2"),
        ("-1\t1,000\n1\t2,500\n", "ambiguous"),
        ("t,x,u\n0,-1,1\n1,-1,0\n0,0,1\n1,0,0\n0,1,1\n1,1,0\n", "holds 2 times"),
        ("lane,x,u\nA,-1,1\nB,-1,0\nA,0,1\nB,0,0\nA,1,1\nB,1,0\n", "holds 2 profiles"),
        ("x,density,speed\n" + lines("{},{},1"), "ambiguous which"),
        (CLEAN.replace("1.25", "125%"), "line 2.*end in %"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "not a whole compressed"),
        ("1\n2\n3\n", "no row of 2"),
        ("", "no row"),
        (bytes(range(256)), "not a text file"),
    ],
)
def test_trouble_names_its_line_and_cause(content, words):
    with pytest.raises(InputError, match=words):
        read(content)


def is_no_code(value):
    """A value such as 99999 among zeros marks a gap."""
    return round(value, 3) not in (*_CODES, *np.negative(_CODES), *_NEGATIVE_CODES)


@given(
    st.lists(st.floats(-1e6, 1e6).filter(is_no_code), min_size=5, max_size=12),
    st.sampled_from([",", ";", "\t", "   ", ", "]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.randoms(),
)
@pytest.mark.filterwarnings("ignore:.*out of order", "ignore:.*more like x")
def test_shuffled_tables_read_back_exactly(values, separator, encoding, random):
    x = np.linspace(-1, 1, len(values) + 1)[:-1]
    rows = list(zip(x.tolist(), values, strict=True))
    random.shuffle(rows)
    np.testing.assert_array_equal(read(lines(f"{{!r}}{separator}{{!r}}", rows).encode(encoding))(x), values)


@given(st.binary(max_size=60) | st.text('01.,;-e"#xu \t\n\r', max_size=40).map(lambda text: "-1,0\n" + text))
@pytest.mark.filterwarnings("ignore::relaxpetsc.RelaxWarning")
def test_any_file_is_read_or_refused(content):
    try:
        table = read(content)
    except InputError as error:
        assert "data.csv" in str(error)
        return
    assert np.isfinite(table(POINTS)).all() and (np.diff(table.x) >= 0).all()


@pytest.mark.parametrize(
    "text",
    [
        "a,b\n0.9,0.5\n1,0.25\n",
        "Sweep\nB;A\n0,5;0,9\n;\n0,25;1\n",
        "# a b\n9D-1 .5\n1 .25",
        "b,a\n50%,90%\n25%,100%\n",
        "# columns: b a\n0.5 0.9\n0.25 1",
        "speed b   amplitude a\n0.5 0.9\n0.25 1",
        "speed b,amplitude a\n0.5,0.9\n0.25,1",
        ",b [m/s],a [m]\n0,0.5,0.9\n1,0.25,1",
        "b,a\nm/s,m\n0.5,0.9\n0.25,1",
    ],
)
def test_parameter_tables(text):
    Path("rows.txt").write_text(text)
    assert read_rows(Path("rows.txt"), {"a", "b"}) == [{"a": 0.9, "b": 0.5}, {"a": 1, "b": 0.25}]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0.9 0.5\n1 0.25", "for a, b, in alphabetical order; the first member has a = 0.9, b = 0.5"),
        ("0,1\n0.9,0.5\n", "pandas' column numbers"),
        ("index,a,b\n#1,1,0.1\n2,2,0.2\n", "line 2.*skipped"),
    ],
)
def test_doubtful_parameter_tables(text, words):
    Path("rows.txt").write_text(text)
    with pytest.warns(RelaxWarning, match=words):
        read_rows(Path("rows.txt"), {"a", "b"})


def test_one_column_of_decimal_commas_and_a_misnamed_column():
    Path("rows.csv").write_text("amp\n0,9\n1,25\n")
    assert read_rows(Path("rows.csv"), {"amp"}) == [{"amp": 0.9}, {"amp": 1.25}]
    with pytest.raises(InputError, match="Did you mean 'ampl'"):
        read_rows(Path("rows.csv"), {"ampl"})


def test_grids():
    assert grid({"a": "0:1:3", "b": "2,pi"})[3] == {"a": 0.5, "b": np.pi}
    with pytest.raises(InputError, match="limit"):
        grid({"a": "0:1:1000", "b": "0:1:1000"})
