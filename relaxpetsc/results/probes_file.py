"""probes.csv: t, and a column for each quantity at each place, as h@19.5."""

from pathlib import Path

from ..arrays import Array
from ..stepping.discretisation import Discretisation
from .csv_file import of_member, write_columns
from .storage import open_hdf5


def probe_columns(
    setup: Discretisation, series: Array, member: int = 0, members: int = 1
) -> dict[str, Array]:
    """`series` is by quantity, place and time."""
    mesh, found = setup.mesh, dict[str, Array]()
    for column, place in enumerate(setup.method.probe):
        for row, quantity in enumerate(setup.problem.quantities):
            if heading := mesh.heading(quantity, place):
                name, _, where = heading.partition("@")
                found[f"{of_member(name, member, members)}@{where}"] = series[row, column]
    return found


def write_probes(folder: Path, setup: Discretisation) -> None:
    """Writes probes.csv from one rank, out of solution.h5."""
    with open_hdf5(folder / "solution.h5", "solution") as file:
        columns, members = {"t": file["probes/t"][:]}, len(file["saved"])
        for member in range(members):
            columns |= probe_columns(setup, file["probes/values"][member], member, members)
    write_columns(folder / "probes.csv", columns, setup.problem.clock)


def read_probes(folder: Path, member: int) -> Array | None:
    """Returns one member's series, by quantity, place and time, out of solution.h5."""
    with open_hdf5(folder / "solution.h5", "solution") as file:
        return file["probes/values"][member] if "probes" in file else None
