"""The gallery's commands, on coarse grids."""

import runpy
import shlex
from pathlib import Path

import numpy as np
import pytest
from launch import ROOT, cli, summary

import relaxpetsc as rp

GALLERY = runpy.run_path(str(ROOT / "runs/gallery.py"))
ENTRIES = {picture.name: (words, picture) for words, picture in GALLERY["entries"]()}
FITTED = {"flume-fit.png": {"manning": 0.0125}, "detectors-fit.png": {"v": 100, "jam": 150}}


def write_gauges():
    """The flume's own measurements are not ours to bundle, so the model stands in for them."""
    case = rp.load_case("cadam")
    series = rp.solve(case.problem, **case.method | {"cells": 100}, no_estimate=True).probes
    for name, place in zip(("G4", "G10", "G13", "G20"), case.method["probe"], strict=True):
        rows = np.column_stack([series["t"], series[f"h@{place}"]])[::40]
        np.savetxt(f"{name}.csv", rows, delimiter=",", header="t_s,depth_m", comments="")


def test_every_picture_has_its_command():
    assert ENTRIES.keys() == {path.name for path in (ROOT / "docs/figures/gallery").iterdir()}


@pytest.mark.parametrize("name", ENTRIES)
def test_each_command_draws_its_picture(name):
    words, picture = ENTRIES[name]
    if "$CADAM" in " ".join(words):
        write_gauges()
    Path("docs").symlink_to(ROOT / "docs")
    small = "--cells 100 --no-estimate" + " --members 16" * ("sample" in words)
    cli(f"{shlex.join(words).replace('$CADAM', '.')} {small} --out run", plot=True)
    assert Path("run", GALLERY["figure_of"](picture)).stat().st_size > 10_000
    for parameter, value in FITTED.get(name, {}).items():
        assert summary("run")["fit"]["parameters"][parameter]["value"] == pytest.approx(value, rel=0.1)
