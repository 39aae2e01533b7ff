"""Steps a system's moving hats on PETSc's TS, and keeps its probes and its balance on the interval."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...parallel.partition import Partition
from ...parallel.runtime import Comm
from ...stepping.stepper import State, Stepper, Stepping
from ..cells.ledger import balance, opened
from ..cells.probes import CellProbes
from ..hats.ts.stepper import ts_stepper
from .restriction import cell_averages, inflows
from .schemes import EXTENDED
from .setup import ExtendedSetup


class ExtendedStepper(Stepper):
    """`values` are the scaled unknowns on the extension. A checkpoint has them unscaled, since a longer run's
    scales may differ. The balance is summed by the trapezoidal rule, so it closes only as well as that does.
    """

    def __init__(
        self, setup: ExtendedSetup, comm: Comm, stepping: Stepping, start: State | None, probes: CellProbes
    ) -> None:
        self._setup, self._partition, self._probes = setup, Partition(comm, setup.nodes), probes
        self.scheme = EXTENDED[setup.kind.name](setup, self._partition)
        self._scales = np.tile(setup.scales, 2)[:, None]
        if start:
            start = replace(start, values=start.values / self._scales)
        first = start or State(0.0, 0, stepping.step * stepping.first_share, self.scheme.initial())
        self._ts = ts_stepper(self.scheme, stepping, first)
        self.time, self.steps = first.time, first.steps
        self._cells: Array | None = None
        self._ledger = (
            start.extras["ledger"] * (comm.rank == 0) if start else opened(setup, self.coefficients())
        )
        self._earlier_ledger, self._rates = self._ledger, self._rates_now()
        probes.add_cells(self.time, 0.0, self.coefficients(), probes.watched(self.coefficients())[None][:0])

    def _rates_now(self) -> Array:
        setup, rates = self._setup, np.zeros_like(self._ledger)
        rates[1:3] = inflows(setup, self._partition, self.time, self.values())
        if setup.has_source:
            rates[3] = self.scheme.gains(self.time, self.values())
        return rates

    def advance(self, target: float) -> None:
        began = self.time
        rates = self._rates
        before = self.coefficients() if len(self._probes.places) else None
        self._ts.advance(target)
        self.time, self.steps, self._cells = self._ts.time, self._ts.steps, None
        self._earlier_ledger, self._rates = self._ledger, self._rates_now()
        self._ledger = self._ledger + (self.time - began) / 2 * (rates + self._rates)
        if before is not None:
            self._probes.add_cells(
                began, self.time - began, before, self._probes.watched(self.coefficients())[None]
            )

    def balance(self) -> dict[str, dict[str, float]]:
        return balance(self._setup, self._partition, self._ledger, self.coefficients())

    def values(self) -> Array:
        return self._ts.values()

    def coefficients(self) -> Array:
        """Collective. Returns the averages over this rank's cells of the interval."""
        if self._cells is None:
            self._cells = cell_averages(self._setup, self._partition, self.time, self.values())
        return self._cells

    def state(self) -> State:
        """Collective."""
        state = self._ts.state()
        ledger = self._ledger if state.steps == self.steps else self._earlier_ledger
        return replace(
            state, values=state.values * self._scales, extras={"ledger": self._partition.sum(ledger)}
        )

    def close(self) -> None:
        self._ts.close()
