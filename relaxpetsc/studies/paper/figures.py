"""The paper's six figures, and the study of error against epsilon and N that it announces."""

from pathlib import Path
from typing import Any

import numpy as np

from ...results.storage import open_hdf5
from ...results.style import INITIAL, REFERENCE, drawing, line


def _curves(
    axes: Any, title: str, faint: dict[str, Any], drawn: dict[str, Any], marks: int = 0, **limits: Any
) -> None:
    """`faint` holds a reference and, after it, initial data. Markers tell apart equal curves."""
    for (label, u), look in zip(faint.items(), (REFERENCE, INITIAL), strict=False):
        axes.plot(np.linspace(-1, 1, len(u)), u, label=label, **look)
    for index, (label, u) in enumerate(drawn.items()):
        every = {"markevery": (index * marks // len(drawn), marks)} if marks else {}
        axes.plot(np.linspace(-1, 1, len(u)), u, label=label, **line(index, marked=bool(marks)), **every)
    axes.set(
        **{
            "xlabel": "$x$",
            "ylabel": "$u$",
            "title": title,
            "xticks": np.linspace(-1, 1, 5),
            "xlim": (-1, 1),
            **limits,
        }
    )


def _transport(figure: Any, data: Any) -> None:
    whole, peak = figure.subplots(1, 2, width_ratios=(3, 2))
    faint = {"exact": data["transport/exact"], "initial data": data["transport/initial"]}
    drawn = {name: data[f"transport/{name}"] for name in ("N = 100", "N = 30", "30 modes")}
    _curves(whole, "$w_t + w_x = 2w^2 + w$ at $t = 0.5$", faint, drawn, 240, ylabel="$w$")
    _curves(
        peak,
        "The peak",
        faint,
        drawn,
        60,
        xticks=(0.4, 0.5, 0.6),
        xlim=(0.38, 0.62),
        ylim=(4, 6.1),
        ylabel="$w$",
    )
    whole.legend()


def _linear(figure: Any, data: Any) -> None:
    axes = figure.subplots()
    faint = {"exact": data["linear/exact"], "initial data": data["linear/initial"]}
    drawn = {name: data[f"linear/{name}"] for name in ("N = 40", "2 modes", "1 mode")}
    _curves(axes, "The linear flux $f = u$ at $t = 1$", faint, drawn, 240)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _burgers(figure: Any, data: Any) -> None:
    panels = figure.subplots(2, 2, sharex=True, sharey=True).ravel()
    faint = {"finite volumes, order 2": data["burgers/order 2"], "initial data": data["burgers/initial"]}
    for axes, cells in zip(panels, (40, 80, 160, 320), strict=True):
        drawn = {"moving hats": data[f"burgers/{cells}"], "finite volumes, order 1": data["burgers/order 1"]}
        _curves(axes, f"$N$ = {cells}", faint, drawn)
        axes.label_outer()
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.suptitle(
        r"Burgers' equation at $t = 1$, $\varepsilon = 10^{-3}$; finite volumes with $\Delta x = 1/320$",
        fontsize=10,
    )


def _reduced(
    figure: Any, data: Any, name: str, time: float, initial: dict[str, str], modes: tuple[int, ...]
) -> None:
    before, after = figure.subplots(1, 2, sharey=True)
    _curves(
        before,
        "$t = 0$",
        {"initial data": data[f"{name}/data"]},
        {k: data[f"{name}/{v}"] for k, v in initial.items()},
    )
    drawn = {"full model, $N$ = 160": data[f"{name}/full"]} | {
        f"{r} modes": data[f"{name}/{r}"] for r in modes
    }
    _curves(after, f"$t = {time}$", {"finite volumes": data[f"{name}/volumes"]}, drawn, ylabel="")
    for axes in (before, after):
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=2, frameon=False)


def _shock(figure: Any, data: Any) -> None:
    _reduced(figure, data, "shock", 0.6, {"projection, $N$ = 160": "projection"}, (80, 20))


def _unseen(figure: Any, data: Any) -> None:
    _reduced(
        figure, data, "mixed", 0.3, {"projection, $N$ = 160": "projection", "80 modes": "initial 80"}, (80,)
    )


def _singular_values(figure: Any, data: Any) -> None:
    titles = {
        "+ frame": r"$\alpha^+$, moving right",
        "- frame": r"$\alpha^-$, moving left",
        "fixed frame": "$u$, at rest",
    }
    panels = figure.subplots(1, 3, sharey=True)
    for axes, (frame, title) in zip(panels, titles.items(), strict=True):
        for index, name in enumerate(("smooth", "shock", "both")):
            values = data[f"singular/{name}/{frame}"]
            axes.semilogy(np.arange(1, len(values) + 1), values, label=name, **line(index))
        axes.set(xlabel="index $i$", title=title, xlim=(0, 160), ylim=(1e-7, 1.5))
    panels[0].set_ylabel(r"$\sigma_i\,/\,\sigma_1$")
    panels[0].legend(loc="lower left")


def _study(figure: Any, data: Any) -> None:
    panels = figure.subplots(1, 2)
    for row, (axes, against) in enumerate(zip(panels, ("entropy", "relaxation"), strict=True)):
        for index, epsilon in enumerate(data["study/epsilons"]):
            label = rf"$\varepsilon$ = {epsilon:g}"
            axes.loglog(
                data["study/cells"], data[f"study/{epsilon:g}"][row], label=label, **line(index, marked=True)
            )
        axes.set(xlabel="$N$", ylabel="$L^1$ error", title=f"Against the {against} solution")
        axes.set_xticks(data["study/cells"], map(str, data["study/cells"]))
        axes.set_xticks([], minor=True)
    panels[1].plot([40, 160], [4e-5, 2.5e-6], label="slope −2", **INITIAL)
    figure.legend(*panels[1].get_legend_handles_labels(), loc="outside right center")


_FIGURES = {
    "figure1_transport": (_transport, (8.0, 3.6)),
    "figure2_linear": (_linear, (7.0, 3.4)),
    "figure3_burgers": (_burgers, (8.4, 6.0)),
    "figure4_shock": (_shock, (8.4, 4.2)),
    "figure5_singular_values": (_singular_values, (8.4, 3.4)),
    "figure6_unseen": (_unseen, (8.4, 4.2)),
    "figure7_study": (_study, (9.0, 3.8)),
}


def draw_paper(folder: Path, target: Path) -> list[str]:
    with open_hdf5(folder / "paper.h5", "paper") as file:
        names: list[str] = []
        file.visit(names.append)
        data = {name: file[name][:] for name in names if hasattr(file[name], "shape")}
    for name, (draw, size) in _FIGURES.items():
        with drawing(target / f"{name}.png", target / f"{name}.pdf", size=size) as figure:
            draw(figure, data)
    return [f"{name}.png" for name in _FIGURES]
