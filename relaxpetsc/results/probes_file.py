"""probes.csv: t, and a column for each quantity at each place, as h@19.5."""

from collections.abc import Sequence
from pathlib import Path

from ..arrays import Array
from ..mesh.protocol import Place, place_name
from ..stepping.discretisation import Discretisation
from .csv_file import of_member, write_columns
from .storage import open_hdf5


def probe_columns(quantities: Sequence[str], places: Sequence[Place], series: Array) -> dict[str, Array]:
    """`series` is by quantity, place and time."""
    return {
        f"{name}@{place_name(place)}": series[row, column]
        for column, place in enumerate(places)
        for row, name in enumerate(quantities)
    }


def write_probes(folder: Path, setup: Discretisation) -> None:
    """Writes probes.csv from one rank, out of solution.h5."""
    with open_hdf5(folder / "solution.h5", "solution") as file:
        columns, members = {"t": file["probes/t"][:]}, len(file["saved"])
        for member in range(members):
            names = [of_member(name, member, members) for name in setup.problem.quantities]
            columns |= probe_columns(names, setup.method.probe, file["probes/values"][member])
    write_columns(folder / "probes.csv", columns, setup.problem.clock)


def read_probes(folder: Path, member: int) -> Array | None:
    """Returns one member's series, by quantity, place and time, out of solution.h5."""
    with open_hdf5(folder / "solution.h5", "solution") as file:
        return file["probes/values"][member] if "probes" in file else None
