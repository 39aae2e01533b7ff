"""The fit command."""

import time
from collections.abc import Mapping
from typing import Any

from ...errors import InputError, digits_for
from ...parallel.team import shared_errors
from ...problem.measured import measurements_for
from ...problem.parameters import split_ranges
from ...results.fit_file import write_fit
from ...tables.measurements import Measurements
from .. import queries
from ..job import Job
from ..sources import FullModel
from .fit import Fitting


def fit(job: Job) -> None:
    settings, kept = job.settings, job.config.rows
    if not settings.data and "measurements" not in kept:
        raise InputError("fit needs measurements. Give --data FILE.")
    source, ranges = queries.source_of(job, split_ranges, open_ranges=True)
    if "measurements" not in kept:
        with shared_errors(job.comm):
            read, problem = measurements_for(source.problem, settings.data)
        kept["measurements"], source = [read.stored()], source.with_problem(problem)
        job.pin_clock(problem, with_end=False)
    data, began = Measurements.restored(kept["measurements"][0]), time.perf_counter()
    if isinstance(source, FullModel) and "t_end" not in job.config.settings:
        source = source.until(max(data.t.max(), 0.0))
    fitting = Fitting(source, data, ranges, job.comm, job.watch)
    remark = f"fitting {', '.join(ranges)} to {len(fitting.forward.points)} measurements"
    queries.begin(job, fitting.forward, remark, dict)
    fitted = fitting.run(settings.loss == "robust", settings.seed, not settings.no_estimate)
    job.summary["fit"] = fitted.summary
    _print_parameters(job, fitted.summary)
    _print_misfit(job, fitted.summary)
    queries.end(job, lambda folder: write_fit(fitted, folder), fitted.error, began)


def _print_parameters(job: Job, found: Mapping[str, Any]) -> None:
    others = list(found["parameters"]) * (len(found["parameters"]) > 1)
    rows = [["parameter", "value", "95% interval", *(f"correlation: {name}" for name in others)]]
    for name, each in found["parameters"].items():
        digits = digits_for(each["low"], each["high"]) - 1
        value, low, high = (f"{each[key]:.{digits}g}" for key in ("value", "low", "high"))
        rows.append(
            [name, value, f"{low} to {high}", *(f"{found['correlations'][name][n]:+.2f}" for n in others)]
        )
    job.report.table(rows)


def _print_misfit(job: Job, found: Mapping[str, Any]) -> None:
    gauges, rows = found["gauges"], [["gauge", "measurements", "rms misfit", "model too high by"]]
    worst = sorted(gauges, key=lambda name: -gauges[name]["rms"])[: queries.MOST_ROWS]
    for name in (name for name in gauges if name in worst):
        rows.append(
            [
                name,
                *(
                    format(gauges[name][k], form)
                    for k, form in (("count", "d"), ("rms", ".3g"), ("bias", "+.2g"))
                ),
            ]
        )
    job.report.table(rows)
    full = f"; the full model's there is {found['full_rms']:.3g}" if found["full_rms"] is not None else ""
    job.report.say(f"rms misfit {found['rms']:.3g}, after {found['evaluations']} members{full}")
    if (alike := found["redundancy"]) > 1:
        job.report.say(f"  (neighbouring measurements err alike, so the intervals count {alike:.3g} as one)")
