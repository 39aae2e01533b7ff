"""Seeded trials of the estimate over a whole run: systems and laws with ends, beds, events and probes.

The truth is the same problem on eight times the cells, read through the public API at 25 even times and at
the probes. Each error is over that truth's greatest variation, or its change since the start where a bed or
friction holds a profile and that is less. A velocity counts only where there is water.
"""

import warnings

import numpy as np

import relaxpetsc as rp

FINER, FRAMES = 8, 25


def _pulse(random, t_end):
    start, length = random.uniform(0.05, 0.5) * t_end, 10 ** random.uniform(-1.7, -0.7) * t_end
    return random.choice(
        [
            f"exp(-((t - {start + 2 * length})/{length})^2)",
            f"max(0, min((t - {start})/{length}, 1 - (t - {start + length})/{3 * length}))",
            f"box(t, {start}, {start + 2 * length})",
        ]
    )


def _end(random):
    return str(random.choice(["wall", "outflow"]))


def shock_tube(random):
    rho, p, v = 10 ** random.uniform(-1, 0), 10 ** random.uniform(-1.3, -0.2), random.uniform(0, 100)
    initial = f"rho=where(x < 4, 1.2, {rho}); v={v}*(x < 4); p=1e5*where(x < 4, 1, {p})"
    t_end = 10 ** random.uniform(-2.3, -1.3)
    return rp.Problem(
        equation="euler", initial=initial, domain=(0, 10), t_end=t_end, left=_end(random), right=_end(random)
    )


def dam_break(random):
    bed, below = f"{random.uniform(0, 2)}*exp(-((x - 650)/60)^2)", random.choice([0, 0.5, 3])
    return rp.Problem(
        equation="shallow-water", define={"bed": bed}, initial=f"surface=where(x < 300, 6, {below}); q=0",
        domain=(0, 1000), t_end=random.uniform(20, 200), left="wall", right=_end(random),
        parameters={"manning": random.choice([0, 0.03])},
    )  # fmt: skip


def river(random):
    slope, t_end = 10 ** random.uniform(-3.7, -2.7), random.uniform(2e4, 1e5)
    return rp.Problem(
        equation="shallow-water", define={"bed": f"{slope}*(1e5 - x)"}, domain=(0, 1e5), t_end=t_end,
        initial=f"h=(0.035/sqrt({slope}))^0.6; q=1",
        left=f"q=1 + {random.uniform(0.1, 5)}*{_pulse(random, t_end)}",
        right="outflow", parameters={"manning": 0.035},
    )  # fmt: skip


def tsunami(random):
    hump = f"{random.uniform(0.2, 3)}*exp(-((x - 3e5)/{10 ** random.uniform(4.2, 5)})^2)"
    return rp.Problem(
        equation="shallow-water", define={"bed": "max(-4000, -300 - (1e6 - x)/100)"}, domain=(0, 1e6),
        initial=f"surface={hump}; q=0", t_end=random.uniform(1500, 8000), left="outflow", right=_end(random),
    )  # fmt: skip


def storm(random):
    t_end = random.uniform(2e3, 1e4)
    return rp.Problem(
        equation="shallow-water", define={"bed": "0.01*(500 - x)"}, domain=(0, 500), t_end=t_end,
        initial="h=0; q=0", source=f"2e-5*{_pulse(random, t_end)}; 0", left="wall", right="outflow",
        parameters={"manning": 0.03},
    )  # fmt: skip


def pipeline(random):
    t_end = 10 ** random.uniform(2.3, 3.3)
    return rp.Problem(
        equation="gas-pipe", domain=(0, 5e4), t_end=t_end, left="p=60e5",
        initial="flow=100; p=sqrt(60e5^2 - friction*c^2*(400/pi)^2*x)",
        right=f"flow=100 + {random.uniform(-80, 80)}*{_pulse(random, t_end)}",
        parameters={"friction": random.choice([0.002, 0.01])},
    )  # fmt: skip


def sound(random):
    t_end = random.uniform(0.3, 1.5)
    return rp.Problem(
        equation="acoustics", domain=(0, 100), t_end=t_end, initial="p=0; v=0",
        left=f"p=20*{_pulse(random, t_end)}", right=_end(random),
        define={"density": f"1.2 + {random.uniform(0, 1)}*tanh((x - 60)/15)"},
        parameters={"bulk": 1.4e5},
    )  # fmt: skip


def road(random):
    t_end = random.uniform(0.2, 1)
    return rp.Problem(
        flux="100*u*(1 - u/150)", domain=(0, 10), t_end=t_end,
        initial=f"15 + {random.uniform(0, 100)}*box(x, 5, 7)",
        left=f"u=15 + 40*{_pulse(random, t_end)}", right="outflow",
    )  # fmt: skip


KINDS = (shock_tube, dam_break, river, tsunami, storm, pipeline, sound, road)
WITH_PROFILES = (dam_break, river, tsunami, storm, pipeline)


def true_worst(solution, truth, has_profile):
    (start, end), errors = solution.problem.domain, []
    x = start + (end - start) * (np.arange(4000) + 0.5) / 4000
    ours, theirs = (
        {w: np.array([each[w](x, t) for t in truth.times]) for w in truth.quantities}
        for each in (solution, truth)
    )
    thin = 0.01 * np.abs(theirs["h"] - theirs["h"][0]).max() if "h" in theirs else 0.0
    for word, values in theirs.items():
        wet = (np.minimum(ours["h"], theirs["h"]) / thin).clip(0, 1) if thin and word == "v" else 1.0
        means = (wet * values).mean(axis=1, keepdims=True)
        scale = max(np.abs(wet * values - means).mean(axis=1).max(), np.ptp(means) / 2)
        scale = min(scale, np.abs(wet * (values - values[0])).mean(axis=1).max()) if has_profile else scale
        errors.append(np.abs(wet * (ours[word] - values)).mean(axis=1).max() / scale)
        for name, series in truth.probes.items():
            # A probe that the wave has hardly reached shows the user nothing.
            if name.startswith(f"{word}@") and np.ptp(series) > 0.05 * np.abs(values - values[0]).max():
                depths = [each.probes.get(name.replace("v@", "h@")) for each in (solution, truth)]
                wet = (np.minimum(*depths) / thin).clip(0, 1) if thin and word == "v" else 1.0
                scale = max(
                    np.abs(wet * series - level).mean() for level in ((wet * series).mean(), series[0])
                )
                errors.append(np.abs(wet * (solution.probes[name] - series)).mean() / scale)
    return max(errors)


def trial(seed, **method):
    """Its kind, the solution, the true error, and whether it was warned of."""
    random, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    problem = kind(random)
    probe = (np.ptp(problem.domain) * random.uniform(0.1, 0.95, random.integers(3))).round().tolist()
    method = method or {"cells": int(10 ** random.uniform(1.7, 2.9))}
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        solution = rp.solve(problem, frames=FRAMES, probe=probe, **method)
        warned = any("estimate" in str(each.message) for each in heard)
        solution.estimated_worst  # noqa: B018
        truth = rp.solve(
            problem,
            frames=FRAMES,
            probe=probe,
            cells=FINER * solution.cells,
            scheme="lumped",
            no_estimate=True,
        )
    return (
        kind.__name__.replace("_", " "),
        solution,
        true_worst(solution, truth, kind in WITH_PROFILES),
        warned,
    )
