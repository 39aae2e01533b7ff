"""Figures drawn from a result folder's files alone, so that `plot` can redraw them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..arrays import Array
from ..reduction.bases import Window
from ..schemes.preparation import scheme_named
from .model_file import read_model
from .solution_file import Sketch, read_sketch
from .storage import atomic, reading
from .style import INITIAL, REFERENCE, canvas, drawing, fonts_for, line, literal

WIDE = (8.4, 4.0)
_FAMILY_NAMES = (r"$\alpha^+$", r"$\alpha^-$")


def draw_all(folder: Path, target: Path, summary: dict[str, Any], animate: bool = False) -> list[str]:
    """Returns the names of the files written to `target`."""
    with fonts_for(" ".join(str(summary.get(key)) for key in ("title", "flux", "source", "initial"))):
        return _draw_all(folder, target, summary, animate)


def _draw_all(folder: Path, target: Path, summary: dict[str, Any], animate: bool) -> list[str]:
    title = literal(summary.get("title") or describe(summary))
    drawn = []

    def path(name: str) -> Path:
        drawn.append(name)
        return target / name

    if (folder / "solution.h5").exists():
        solution = read_sketch(folder / "solution.h5")
        _solution(path("solution.png"), solution, title, folder / "reference.csv", summary.get("reference"))
        if len(solution.t) > 1:
            _spacetime(path("spacetime.png"), solution, title)
        if (folder / "full.h5").exists():
            _reduced_vs_full(path("reduced_vs_full.png"), solution, read_sketch(folder / "full.h5"), title)
        if animate:
            _animate(path("solution.gif"), solution, title)
    if (folder / "model.h5").exists():
        windows = read_model(folder / "model.h5").windows
        with drawing(path("singular_values.png"), size=WIDE) as figure:
            draw_singular_values(figure, windows, literal(summary.get("title") or ""))
    if summary.get("mode_trials"):
        _mode_study(path("mode_study.png"), summary["mode_trials"], title)
    return drawn


def describe(summary: dict[str, Any]) -> str:
    model = f"{summary['rom']} model of " if summary.get("rom") else ""
    relaxes = scheme_named(summary["scheme"]).relaxes
    equation = f"f = {summary['flux']}" if relaxes else f"speed {summary['speed']:g}"
    source = f", g = {summary['source']}" if summary.get("source") else ""
    epsilon = f", ε = {summary['epsilon']:.3g}" if relaxes else ""
    return f"{equation}{source};  {model}{summary['scheme']}, N = {summary['cells']}{epsilon}"


def _finish(axes: Any, solution: Sketch) -> None:
    axes.set(xlabel="$x$", ylabel="$u$", xlim=solution.x[[0, -1]])


def _legend(axes: Any, solution: Sketch) -> None:
    shown = len(solution.u)
    note = f"{shown} of {solution.members} members" if shown < solution.members else None
    axes.legend(title=note, **({"loc": "upper left", "bbox_to_anchor": (1, 1)} if shown > 1 else {}))


def _solution(path: Path, solution: Sketch, title: str, reference: Path, kind: str | None) -> None:
    with drawing(path, size=(6.4 if solution.members == 1 else 8.4, 4.0)) as figure:
        axes, end = figure.subplots(), f"$t$ = {solution.t[-1]:.4g}"
        if solution.members == 1 and len(solution.t) > 1:
            axes.plot(solution.x, solution.u[0, 0], label=f"$t$ = {solution.t[0]:.4g}", **INITIAL)
        if solution.members == 1 and reference.exists():
            with reading(reference, "reference"):
                axes.plot(
                    *np.loadtxt(reference, delimiter=",", skiprows=1).T, label=f"{kind}, {end}", **REFERENCE
                )
        for index, (u, label) in enumerate(zip(solution.u, solution.labels, strict=True)):
            axes.plot(
                solution.x,
                u[-1],
                label=end if solution.members == 1 else " " + literal(label, 30),
                **line(index),
            )
        axes.set_title(title if solution.members == 1 else f"{title}\n{end}")
        _finish(axes, solution)
        _legend(axes, solution)


def _spacetime(path: Path, solution: Sketch, title: str) -> None:
    with drawing(path) as figure:
        axes = figure.subplots()
        mesh = axes.pcolormesh(solution.x, solution.t, solution.u[0], cmap="cividis", shading="nearest")
        member = f"\n{literal(solution.labels[0])}" if solution.members > 1 else ""
        axes.set(
            xlabel="$x$",
            ylabel="$t$",
            title=title + member,
            xlim=solution.x[[0, -1]],
            ylim=solution.t[[0, -1]],
        )
        figure.colorbar(mesh, label="$u$")


def _reduced_vs_full(path: Path, reduced: Sketch, full: Sketch, title: str) -> None:
    with drawing(path, size=(6.4 if reduced.members == 1 else 8.4, 5.0)) as figure:
        top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 1))
        for index, (ours, theirs) in enumerate(zip(reduced.u[:, -1], full.u[:, -1], strict=False)):
            top.plot(full.x, theirs, label=None if index else "full model", **REFERENCE)
            label = "reduced model" if reduced.members == 1 else " " + literal(reduced.labels[index], 30)
            top.plot(reduced.x, ours, label=label, **line(index))
            bottom.plot(reduced.x, ours - theirs, linewidth=1, **line(index))
        _finish(bottom, reduced)
        top.set(ylabel=f"$u$ at $t$ = {reduced.t[-1]:.4g}", title=title)
        bottom.set_ylabel("reduced − full")
        _legend(top, reduced)


def draw_profile(
    axes: Axes | None,
    x: Array,
    u: Array,
    time: float,
    initial: Array | None,
    name: str,
    style: dict[str, Any],
) -> Axes:
    """On the user's axes, or on new ones of pyplot's."""
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.figure(layout="constrained").subplots()
    if initial is not None:
        axes.plot(x, initial, label="$t$ = 0", **INITIAL)
    axes.plot(x, u, **{"label": ", ".join(filter(None, [literal(name), f"$t$ = {time:.4g}"])), **style})
    axes.set(xlabel="$x$", ylabel="$u$", xlim=x[[0, -1]])
    axes.legend()
    return axes


def draw_singular_values(figure: Figure, windows: Sequence[Window], title: str) -> Figure:
    shown = [
        windows[number] for number in sorted(set(np.linspace(0, len(windows) - 1, 4).round().astype(int)))
    ]
    panels = figure.subplots(1, len(windows[0].bases), sharey=True, squeeze=False)[0]
    for family, axes in enumerate(panels):
        for index, window in enumerate(shown):
            values, kept = window.singular_values[family], window.modes[family] - window.keeps_constant
            label = f"$t$ = {window.start:.3g} to {window.end:.3g}, {window.modes[family]} modes"
            ratios = values / values[:1] if len(values) else values
            marks = {"markevery": [kept - 1], **line(index, marked=True)} if kept > 0 else line(index)
            axes.plot(np.arange(1, len(values) + 1), ratios, label=label, **marks)
        axes.set(xlabel="index $i$; a marker is the last mode kept", title=_FAMILY_NAMES[family])
        axes.legend(loc="upper right")
    if any(len(values) for window in shown for values in window.singular_values):
        panels[0].set_yscale("log")
    panels[0].set_ylabel(r"$\sigma_i\,/\,\sigma_1$")
    figure.suptitle(title or "Singular values of the snapshots", fontsize=10)
    return figure


def _mode_study(path: Path, trials: list[dict[str, Any]], title: str) -> None:
    # Earlier summaries have only the error over u's own norm.
    measure = "error_of_variation" if "error_of_variation" in trials[0] else "error"
    modes, error, seconds = (
        np.array([trial[key] for trial in trials], dtype=float) for key in ("mean_modes", measure, "seconds")
    )
    norm = "norm" if measure == "error" else "variation"
    with drawing(path, size=(8.4, 3.6)) as figure:
        left, right = figure.subplots(1, 2)
        left.semilogy(modes, np.maximum(error, 1e-16), **line(0, marked=True))
        right.plot(modes, 1e3 * seconds, **line(1, marked=True))
        left.set(xlabel="mean modes a family", ylabel=f"worst $L^2$ error over the {norm}")
        right.set(xlabel="mean modes a family", ylabel="milliseconds a member", ylim=(0, None))
        figure.suptitle(title, fontsize=10)


def _animate(path: Path, solution: Sketch, title: str) -> None:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image  # matplotlib depends on it

    with canvas((6.4, 4.0)) as figure:
        axes, screen, images = figure.subplots(), FigureCanvasAgg(figure), []
        curves = [axes.plot(solution.x, u[0], **line(index))[0] for index, u in enumerate(solution.u)]
        margin = 0.05 * np.ptp(solution.u) + 1e-9 * np.abs(solution.u).max() + 1e-30
        axes.set_ylim(solution.u.min() - margin, solution.u.max() + margin)
        _finish(axes, solution)
        for frame, time in enumerate(solution.t):
            for curve, u in zip(curves, solution.u, strict=True):
                curve.set_ydata(u[frame])
            axes.set_title(f"{title}\n$t$ = {time:.4g}")
            screen.draw()
            figure.set_layout_engine("none")  # so that the axes hold still
            images.append(Image.fromarray(np.array(screen.buffer_rgba())).convert("RGB").quantize(64))
    with atomic(path) as file:
        images[0].save(file, format="GIF", save_all=True, append_images=images[1:], duration=50, loop=0)
