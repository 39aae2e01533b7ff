"""fit.csv, with the model beside each measurement, and fit.h5, from which the figure is drawn."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..convergence.estimator import Estimate
from ..tables.clock import Clock
from .slabs import set_attributes
from .storage import all_arrays, atomic, atomic_hdf5, open_hdf5


class Panel(NamedTuple):
    """A gauge's `entries` of the table, and the model's `curve` along its `axis`, as two rows."""

    name: str
    axis: str
    entries: Array
    curve: Array


@dataclass(frozen=True, eq=False)
class Fitted:
    """`table` has t, x, quantity, measured, sigma and model, an entry each. `error` is the model's own."""

    summary: dict[str, Any]
    quantities: tuple[str, ...]
    table: dict[str, Array]
    panels: list[Panel]
    error: Estimate | None = None


def write_fit(fitted: Fitted, folder: Path) -> None:
    with atomic_hdf5(folder / "fit.h5", "fit") as file:
        panels = [panel[:2] for panel in fitted.panels]
        set_attributes(file, {"fit": fitted.summary, "quantities": fitted.quantities, "panels": panels})
        for name, values in fitted.table.items():
            file[f"table/{name}"] = np.char.encode(values) if values.dtype.kind == "U" else values
        for index, panel in enumerate(fitted.panels):
            file.update({f"panels/{index}/entries": panel.entries, f"panels/{index}/curve": panel.curve})
    columns = {name: values.tolist() for name, values in fitted.table.items()}
    columns["quantity"] = [fitted.quantities[kind] for kind in columns["quantity"]]
    columns["sigma"] = [sigma or "" for sigma in columns["sigma"]]
    if (clock := Clock.described(fitted.summary)).is_dated:
        columns["date"] = clock.texts(fitted.table["t"])
    with atomic(folder / "fit.csv") as target:
        rows = [columns, *zip(*columns.values(), strict=True)]
        target.writelines(",".join(map(str, row)).encode() + b"\n" for row in rows)


def read_fit(folder: Path) -> Fitted:
    with open_hdf5(folder / "fit.h5", "fit") as file:
        summary, quantities, names = (json.loads(file.attrs[key]) for key in ("fit", "quantities", "panels"))
        panels = [
            Panel(name, axis, **all_arrays(file[f"panels/{i}"])) for i, (name, axis) in enumerate(names)
        ]
        table = {
            k: np.char.decode(v) if v.dtype.kind == "S" else v for k, v in all_arrays(file["table"]).items()
        }
        return Fitted(summary, tuple(quantities), table, panels)
