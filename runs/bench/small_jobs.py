"""Where the time goes at the sizes that people run. A commit named in RELEASE is timed in turns with ours."""

import json
import os
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from common import HERE, child, seconds, table, timed
from timings import MEASURES

_FAMILY = ["--initial", "b + a*sin(pi*x)"]


def _measure(name, package):
    with tempfile.TemporaryDirectory() as scratch:
        environment = {"PYTHONPATH": str(package)} | ({"NUMBA_CACHE_DIR": scratch} if "first" in name else {})
        return float(child(HERE / "timings.py", name, folder=scratch, environment=environment).split()[-1])


def calls(scratch):
    packages, rows = [HERE.parent.parent], []
    if release := os.environ.get("RELEASE"):
        files = subprocess.check_output(["git", "archive", release, "relaxpetsc"], cwd=packages[0])
        subprocess.run(["tar", "-x", "-C", scratch], input=files, check=True)
        packages.append(scratch)
    for name in MEASURES:
        turns = 1 if "train" in name or "first" in name else 3 if "2^20" in name else 7
        found = np.array([[_measure(name, package) for package in packages] for _ in range(turns)])
        ratios = [f"{np.median(found[:, 1] / found[:, 0]):.2g}×"] if release else []
        rows.append([name, *map(seconds, np.median(found, axis=0)), *ratios])
        print(rows[-1], flush=True)
    return table("Steps and calls", ["measure", "time", *([release, "ratio"] if release else [])], rows)


def _job(scratch, *arguments, ranks=1):
    """Its summary's seconds, and those of the whole process."""
    command = ["-m", "relaxpetsc", *arguments, "--out", "job", "--force"]
    whole = timed(partial(child, *command, ranks=ranks, folder=scratch))
    return json.loads(Path(scratch, "job/summary.json").read_text())["seconds"] | {"whole": whole}


def ranks(scratch):
    _job(scratch)
    turns, rows = [[_job(scratch, ranks=count) for count in (1, 2, 8)] for _ in range(5)], []
    for count, jobs in zip((1, 2, 8), zip(*turns, strict=True), strict=True):
        parts = [
            [sum(job[key] for key in ("train", "reduced", "full", "estimate")), job["whole"]] for job in jobs
        ]
        rows.append([count, *map(seconds, np.median(parts, axis=0))])
    return table("The default job", ["ranks", "computing", "whole process, with imports and figures"], rows)


def members(scratch):
    grid = ["--param", "a=0.8:1.2:3", "--param", "b=0.4:0.6:3"]
    child("-m", "relaxpetsc", "train", *_FAMILY, *grid, "--cells", 1280, "--out", "model", folder=scratch)
    jobs = {
        "`predict`, N = 1280": (["predict", "model"], "reduced", (2000, 10_000)),
        "a sweep of `dae`, N = 320, to t = 0.2": (["solve", *_FAMILY, "--t-end", 0.2], "solve", (2000,)),
        "a sweep of `lumped`, N = 1280": (
            ["solve", *_FAMILY, "--scheme", "lumped", "--cells", 1280],
            "solve",
            (2000, 10_000),
        ),
    }
    rows = []
    for name, (arguments, key, counts) in jobs.items():
        for count in counts:
            swept = ["--param", "a=0.8:1.2:50", "--param", f"b=0.4:0.6:{count // 50}"]
            found = _job(scratch, *arguments, *swept, "--no-plot")
            share = f"{found[key] / found['whole']:.0%}"
            rows.append([name, count, seconds(found["whole"]), seconds(found["whole"] / count), share])
    return table("Many members", ["job", "members", "whole process", "a member", "the model's share"], rows)


def run(_folder):
    with tempfile.TemporaryDirectory() as release, tempfile.TemporaryDirectory() as scratch:
        return "\n".join([calls(release), ranks(scratch), members(scratch)])
