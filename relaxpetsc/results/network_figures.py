"""A network's figures: its edges coloured by a quantity, and its probes."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ..arrays import Array
from ..mesh.field import Field
from ..mesh.network import NetworkMesh
from ..problem.network.graph import DEMAND
from ..stepping.discretisation import Discretisation
from .frames_file import restored_setups, stored_in
from .labels import Labels
from .network_layout import along_edges, node_positions
from .panels import label_axes, set_title, write_gif
from .sketch import spread
from .storage import open_hdf5
from .style import canvas, drawing, line, literal

_MOST_NAMED, _MOST_MARKED = 24, 60  # nodes that get their names, and edges that get arrows
_MOST_PIECES, _FEWEST_PIECES = 200_000, 600  # lines that are drawn; few cells get several, so as to bend
_MOST_CURVES = 6


def drawn_quantities(mesh: NetworkMesh) -> list[str]:
    """Returns the level, any depth, and the flow."""
    system = mesh.system
    depth = system.smooth[system.mass] if system.ground else ""
    return [name for name in dict.fromkeys((system.level, depth, system.flow)) if name in system.quantities]


class NetworkDrawing:
    """Colours a network by a value in each of its `cells`, which are all unless there are very many."""

    def __init__(self, mesh: NetworkMesh) -> None:
        self._mesh, network = mesh, mesh.network
        self.cells = slice(None, None, stride := -(-mesh.cells // _MOST_PIECES))
        cells, self._cuts = np.arange(mesh.cells)[self.cells], -(-_FEWEST_PIECES // mesh.cells)
        edges = np.repeat(mesh.edges_of(cells), self._cuts)
        starts = (np.repeat(cells, self._cuts) - mesh.firsts[edges]) + np.tile(
            np.arange(self._cuts), len(cells)
        ) / self._cuts
        shares = [np.minimum((starts + more) / mesh.counts[edges], 1) for more in (0, stride / self._cuts)]
        self._pieces = np.stack([along_edges(network, edges, each) for each in shares], axis=1)

    def size(self, panels: int) -> tuple[float, float]:
        """Returns the size of a figure in which that many lie one under another, or side by side if they are
        tall.
        """
        wide, tall = np.ptp(self._pieces.reshape(-1, 2), axis=0) + 1e-300
        height = float(np.clip(6.0 * tall / wide, 1.9, 4.6))
        return (7.6, 0.6 + height * panels) if height < 3.5 else (5.4 * panels + 1, height + 0.6)

    def panels(self, figure: Figure, count: int) -> list[Axes]:
        is_stacked = self.size(2)[0] == self.size(1)[0]
        return list(figure.subplots(*((count, 1) if is_stacked else (1, count)), squeeze=False).ravel())

    def draw(
        self, axes: Axes, values: Array, label: str, is_flow: bool = False, **style: Any
    ) -> Callable[[Array], None]:
        """Draws these values, and returns what draws others. A flow has its size for colour, and arrows."""
        network, width = self._mesh.network, float(np.clip(30 / np.sqrt(self._mesh.fewest_cells), 0.3, 4.5))
        axes.add_collection(LineCollection(self._pieces, colors="0.8", linewidths=width, capstyle="round"))
        lines = LineCollection(
            self._pieces, **{"cmap": "viridis", "linewidths": width, "capstyle": "round", **style}
        )
        axes.add_collection(lines)
        self._draw_nodes(axes)
        edges = np.arange(len(network.edges) * (is_flow and len(network.edges) <= _MOST_MARKED))
        behind, ahead = (along_edges(network, edges, np.full(len(edges), share)) for share in (0.49, 0.51))
        ways = (ahead - behind) / (np.hypot(*(ahead - behind).T)[:, None] + 1e-300)
        heads = {
            "headwidth": 5,
            "headlength": 6,
            "headaxislength": 5,
            "pivot": "middle",
            "zorder": 3,
            "minlength": 0,
        }
        arrows = axes.quiver(
            *behind.T,
            *ways.T,
            angles="xy",
            units="inches",
            scale=44 / (width + 2),
            width=(width + 2) / 280,
            **heads,
        )
        middles = (self._mesh.firsts[edges] + self._mesh.counts[edges] // 2) // self.cells.step

        def show(own: Array) -> None:
            lines.set_array(np.repeat(np.abs(own) if is_flow else own, self._cuts))
            if len(edges):
                moves = np.abs(own[middles]) > 1e-6 * np.abs(own).max() + 1e-12
                arrows.set_UVC(*(ways.T * np.sign(own[middles]) * moves))

        show(values.reshape(-1, values.shape[-1])[-1])
        shown = np.abs(values) if is_flow else values
        if np.isfinite(shown).any():  # round-off must not fill the scale
            low, high = np.nanmin(shown) * (not is_flow), np.nanmax(shown)
            margin = max(1e-6 * max(abs(low), abs(high), 1e-6) - (high - low), 0) / 2
            lines.set_clim(low - margin, high + margin)
        axes.set_aspect("equal", "datalim")
        axes.margins(0.07)
        axes.autoscale_view()
        axes.set_axis_off()
        axes.figure.colorbar(
            lines, ax=axes, label=f"size of {label}" if is_flow else label, fraction=0.04, shrink=0.9
        )
        return show

    def _draw_nodes(self, axes: Axes) -> None:
        """A node with a given level is a square, one with a demand a circle, and a link a diamond."""
        system, network = self._mesh.system, self._mesh.network
        positions, size = node_positions(network), float(np.clip(36 / np.sqrt(len(network.nodes)), 0.5, 7))
        joints = positions.T[network.ends[:, np.setdiff1d(np.arange(len(network.names)), network.edges)]]
        axes.add_collection(LineCollection(joints.swapaxes(0, 1), colors="0.4", linewidths=0.8))
        drawing = [node for node, each in system.at_nodes.items() if each.quantity == DEMAND]
        middles = positions[:, network.ends[:, network.links]].mean(axis=1)
        marks = (
            ("o", "white", positions[:, drawing], 1.0),
            ("s", "black", positions[:, system.givers[system.givers >= 0]], 1.2),
        )
        for marker, colour, points, share in (*marks, ("D", "#D55E00", middles, 1.1)):
            edge = {"markeredgecolor": "black", "markeredgewidth": min(0.8, size / 6)}
            axes.plot(*points, marker, color=colour, markersize=size * share, zorder=4, **edge)
        if len(network.nodes) <= _MOST_NAMED:
            halo = [patheffects.withStroke(linewidth=2.5, foreground="white")]
            names = [*network.nodes, *(network.names[row] for row in network.links)]
            for index, (name, point) in enumerate(zip(names, np.c_[positions, middles].T, strict=True)):
                offset = (0, 7) if index < len(network.nodes) else (0, -14)
                axes.annotate(
                    literal(name),
                    point,
                    offset,
                    textcoords="offset points",
                    ha="center",
                    fontsize=8,
                    path_effects=halo,
                    zorder=5,
                )


def draw_network(
    figure: Figure, picture: NetworkDrawing, mesh: NetworkMesh, values: Mapping[str, Array], labels: Labels
) -> list[Callable[[Array], None]]:
    """Draws a panel for each of these quantities."""
    pairs = zip(picture.panels(figure, len(values)), values.items(), strict=True)
    return [picture.draw(axes, own, labels.of(name), name == mesh.system.flow) for axes, (name, own) in pairs]


def plot_network(
    field: Field, quantity: str | None, axes: Axes | None, labels: Labels, style: Mapping[str, Any]
) -> Axes:
    """Collective. Draws a field on these axes, or on a new figure of pyplot's."""
    from matplotlib import pyplot

    assert isinstance(mesh := field.mesh, NetworkMesh)
    picture, names = NetworkDrawing(mesh), [quantity] if quantity else drawn_quantities(mesh)
    panels = (
        [axes]
        if axes
        else picture.panels(pyplot.figure(figsize=picture.size(len(names)), layout="constrained"), len(names))
    )
    places = mesh.in_cells(np.arange(mesh.cells)[picture.cells])
    for own, name in zip(panels, names, strict=False):
        picture.draw(own, field.named(name)(places), labels.of(name), name == mesh.system.flow, **style)
    panels[0].set_title(labels.at("t", field.time, 4))
    return panels[0]


def draw_network_results(
    source: Path, path: Callable[[str], Path], title: str, labels: Labels, animate: bool
) -> None:
    """Draws the figures of solution.h5. Of a sweep they show the first member, and for the probes a few."""
    with open_hdf5(source, "solution") as file:
        stored, times, count = stored_in(file), file["t"][:], len(file["saved"])
        assert stored
        members = (begun := np.flatnonzero(file["saved"][:] == len(times)))[spread(len(begun), _MOST_CURVES)]
        (setup,), names = restored_setups(*stored, members[:1].tolist()), json.loads(file.attrs["labels"])
        assert isinstance(mesh := setup.mesh, NetworkMesh)
        picture, lead = NetworkDrawing(mesh), (members[0],) * (count > 1)
        frames = spread(len(times), 100) if animate else [len(times) - 1]
        values = {
            key: np.array([file[key][(*lead, k, picture.cells)] for k in frames])
            for key in drawn_quantities(mesh)
        }
        maps = {key: each[members[0], picture.cells] for key, each in file.get("maps", {}).items()}
        probes = (file["probes/t"][:], file["probes/values"][members]) if "probes" in file else None
    first = title + f"\n{literal(names[members[0]])}" * (count > 1)
    with drawing(path("solution.png"), size=picture.size(len(values))) as figure:
        draw_network(figure, picture, mesh, {key: each[-1] for key, each in values.items()}, labels)
        figure.suptitle(f"{first}; {labels.at('t', times[-1])}", fontsize=10)
    if maps:
        with drawing(path("maps.png"), size=picture.size(len(maps))) as figure:
            for axes, (key, own) in zip(picture.panels(figure, len(maps)), maps.items(), strict=True):
                label = f"greatest {labels.of(key[4:])}" if key != "arrival" else f"arrival, {labels.of('t')}"
                picture.draw(axes, own if key != "arrival" else labels.elapsed(own), label)
            figure.suptitle(first, fontsize=10)
    if probes:
        _probes(path("probes.png"), setup, *probes, [names[m] for m in members] * (count > 1), title, labels)
    if animate:
        with canvas(picture.size(len(values))) as figure:
            shows = draw_network(figure, picture, mesh, values, labels)

            def draw(frame: int) -> None:
                for show, own in zip(shows, values.values(), strict=True):
                    show(own[frame])
                figure.suptitle(f"{first}; {labels.at('t', times[frames[frame]], 4)}", fontsize=10)

            write_gif(path("solution.gif"), figure, range(len(frames)), draw)


def _probes(
    path: Path,
    setup: Discretisation,
    times: Array,
    values: Array,
    members: list[str],
    title: str,
    labels: Labels,
) -> None:
    """Each place of a lone run; or of a sweep, each of these members at the first place."""
    assert isinstance(mesh := setup.mesh, NetworkMesh)
    places, quantities = setup.method.probe, setup.problem.quantities
    curves = [(m, 0) for m in range(len(members))] or [(0, k) for k in spread(len(places), _MOST_CURVES)]
    names = [key for key in drawn_quantities(mesh) if any(mesh.heading(key, places[k]) for _, k in curves)]
    with drawing(path, size=(8.4, 0.8 + 2.4 * len(names))) as figure:
        panels = list(figure.subplots(len(names), sharex=True, squeeze=False).ravel())
        for axes, name in zip(panels, names, strict=True):
            for index, (member, place) in enumerate(curves):
                if heading := mesh.heading(name, places[place]):
                    label = " " + literal(members[member] if members else heading, 30)
                    axes.plot(
                        labels.along("t", times),
                        values[member, quantities.index(name), place],
                        label=label,
                        **line(index),
                    )
            axes.legend(
                loc="upper left",
                bbox_to_anchor=(1, 1),
                title=mesh.heading(name, places[0]) if members else None,
            )
        set_title(figure, panels, title)
        label_axes(panels, names, (0, times[-1] or 1), labels, "t")
