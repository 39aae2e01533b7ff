"""A network as a system for PETSc's TS: its vectors, its exact sparse Jacobian, and its linear solver."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array
from ...expressions.compiler import compiled
from ...parallel.options import option
from ...parallel.partition import Partition
from ...parallel.runtime import PETSc
from ...stepping.forms import Solver, is_matrix_free
from ...stepping.linking import address_of, call
from ..volumes.lines import check_linked, sparse_matrix
from ..volumes.ts_kernels import RESERVOIR
from . import kernels, ts_kernels
from .node_kernels import REGULARISATION
from .setup import NetworkSetup
from .share import HALO
from .stage import Stage

_CALLED = {
    kernels.SCATTER_BEGIN: "VecScatterBegin",
    kernels.SCATTER_END: "VecScatterEnd",
    kernels.SET_VALUES: "MatSetValuesCOO",
    kernels.ASSEMBLY_BEGIN: "MatAssemblyBegin",
    kernels.ASSEMBLY_END: "MatAssemblyEnd",
}
# What GMRES leaves is mass that a step loses. Where a rank has many edges and its overlap spans tens of them,
# that lies along a thin cut. With adaptive steps, whose corrections are small, it is then round-off.
_LINEAR_TOLERANCE, _WITH_A_THIN_CUT = 1e-9, 1e-3
_MANY_EDGES, _FEW_CELLS = 2**13, 4  # to a rank, and to an edge
_MOST_ITERATIONS, _RESTART = 2000, 50
_OVERLAP = 64  # steps in the matrix's graph, two or more to an edge
_HAS_SUITESPARSE = PETSc.Sys.hasExternalPackage("suitesparse")  # a build from source may not
# PETSc's own LU does not pivot, so the row of a link, or of a node with no edge, needs a diagonal. A link's
# only slows Newton's method, but a node's is mass that a step may lose.
_ON_A_LINK, _ON_A_NODE, _NEXT_TO_NOTHING = 1e-4, 1e-8, 1e-16


class NetworkLines(Solver):
    """It is collective. `first_level` and `first_link` are where those begin in a rank's part of a vector."""

    def __init__(self, setup: NetworkSetup, partition: Partition) -> None:
        check_linked(_CALLED.values())
        self.setup, self.partition, self.stage = setup, partition, Stage(setup, partition)
        stage, share, self._count = self.stage, self.stage.share, len(self.stage.scales)
        *self._places, self.size = share.numbering(self._count)
        self.first_level = partition.size * self._count
        self.first_link = self.first_level + share.own_junctions
        self._is_counted = stage.junctions[kernels.FACTOR, : share.own_junctions] < 0
        self._matrix, self.is_implicit = None, False
        self._local = PETSc.Vec().createWithArray(stage.local, comm=PETSc.COMM_SELF)
        self.spare = self.vector()
        wanted = np.concatenate(
            [(self._places[0][:, None] + np.arange(self._count)).ravel(), *self._places[1:]]
        )
        indices = PETSc.IS().createGeneral(wanted.astype(PETSc.IntType), comm=PETSc.COMM_SELF)
        self._scatter = PETSc.Scatter().create(self.spare, indices, self._local, None)
        indices.destroy()
        stage.numbers[[kernels.SCATTER, kernels.TARGET]] = self._scatter.handle, self._local.handle
        has_bare_node = ((setup.mesh.network.shown_ends < 0) & (setup.law.system.givers < 0)).any()
        self._pivots = has_bare_node and _HAS_SUITESPARSE
        stage.numbers[kernels.ON_A_NODE] = (
            _ON_A_NODE if has_bare_node and not self._pivots else _NEXT_TO_NOTHING
        )
        stage.numbers[kernels.ON_A_LINK] = REGULARISATION
        for place, name in _CALLED.items():
            stage.numbers[place] = address_of(name)

    def vector(self) -> Any:
        return PETSc.Vec().createMPI((self.size, None), comm=self.partition.comm)

    def packed(self, cells: Array) -> Array:
        """Returns this rank's part of a vector, with these cells and nothing else."""
        return np.r_[(cells.T / self.stage.scales).ravel(), np.zeros(self.size - self.first_level)]

    def cells_in(self, packed: Array) -> Array:
        """Returns a view of the cells' variables, by cell and over their scales."""
        return packed[: self.first_level].reshape(-1, self._count)

    def cells_of(self, vector: Any) -> Array:
        return (self.cells_in(vector.getArray(readonly=True)) * self.stage.scales).T.copy()

    def inflows(self, vector: Any) -> Array:
        """Returns this rank's share of what the supplies have brought, and of what the demands have."""
        packed = vector.getArray(readonly=True)
        own = np.r_[packed[self.first_level : self.first_link][self._is_counted], packed[-2:]]
        return np.array([own[own > 0].sum(), own[own < 0].sum()]) * (self.stage.flow_scale / RESERVOIR)

    def observe(self, vector: Any, time: float) -> None:
        """Solves the nodes for a vector's cells, and fills the stage's rows with what they show."""
        self._scatter.scatter(vector, self._local)
        self.stage.observe(time)

    def make_consistent(self, vector: Any) -> None:
        """Gives a vector the levels and the links' flows that were last observed."""
        stage, packed, count = self.stage, vector.getArray(), len(self._is_counted)
        levels = stage.junctions[kernels.LEVEL, :count] / stage.level_scale
        np.copyto(packed[self.first_level : self.first_link], levels, where=~self._is_counted)
        packed[self.first_link : -2] = stage.links[kernels.FLOW, : stage.share.own_links] / stage.flow_scale

    def function(self, kernel: Any) -> Any:
        return compiled(kernel, self.partition.comm)

    def connect(self, ts: Any) -> NetworkLines:
        """Gives a TS the compiled functions, and if it `is_implicit` its matrix."""
        if not self.is_implicit:
            call(
                "TSSetRHSFunction", ts.handle, 0, self.function(ts_kernels.right_hand_side).address, self.work
            )
            return self
        matrix = self.matrix.handle
        self.stage.numbers[kernels.ON_A_LINK] = REGULARISATION if self._pivots else _ON_A_LINK
        call(
            "TSSetIFunction",
            ts.handle,
            self.spare.handle,
            self.function(ts_kernels.residual).address,
            self.work,
        )
        call(
            "TSSetIJacobian", ts.handle, matrix, matrix, self.function(ts_kernels.jacobian).address, self.work
        )
        ts.setEquationType(PETSc.TS.EquationType.DAE_IMPLICIT_INDEX1)
        self.choose_solver(ts.getSNES().getKSP(), option("pc_type") is None and not is_matrix_free())
        return self

    @property
    def work(self) -> int:
        """The address that the compiled functions take."""
        return int(self.stage.workspace.address)

    @property
    def matrix(self) -> Any:
        if self._matrix is None:
            rows, columns = self._entries()
            self.stage.with_entries(len(rows))
            self._matrix = sparse_matrix(self.partition.comm, self.size, rows, columns)
        return self._matrix

    def _entries(self) -> tuple[Array, Array]:
        """Returns the places of the entries, in the order in which the Jacobian's kernel makes them.

        A row of the sweeps is a cell's variable or an end's junction, and its column the one near it that
        moved.
        """
        share, mesh, count = self.stage.share, self.setup.mesh, self._count
        (of_cells, of_junctions, of_links), width = self._places, 2 * HALO + 1
        ends = slice(share.first_ends[share.own_junctions])
        at_ends = np.repeat(np.arange(len(share.junctions)), np.diff(share.first_ends))
        cells = np.r_[np.repeat(np.arange(share.start, share.stop), count), share.end_cells[ends]]
        own = of_cells[share.own.start] + np.arange(self.size)
        row, edges = np.r_[own[: self.first_level], of_junctions[at_ends[ends]]], mesh.edges_of(cells)
        index, local = cells - mesh.firsts[edges], share.cells.searchsorted(cells)
        columns = []
        for colour in range(int(self.stage.numbers[kernels.COLOURS])):
            offset = (colour - index + HALO) % width - HALO
            is_there = (index + offset >= 0) & (index + offset < mesh.counts[edges])
            moved = of_cells[(local + offset).clip(0, len(of_cells) - 1)]
            columns += [np.where(is_there, moved + variable, -1) for variable in range(count)]
        levels = np.r_[np.where(self.stage.junctions[kernels.IS_FIXED, :-1] > 0, -1, of_junctions), -1]
        for side, junctions in enumerate(mesh.network.edge_junctions.reshape(2, -1)):
            is_there = index == side * (mesh.counts[edges] - 1)
            is_there[self.first_level :] = share.inward[ends] == 1 - 2 * side
            columns.append(np.where(is_there, levels[share.local_junctions[junctions[edges]]], -1))
        flows = of_links[: share.own_links]
        start, stop = share.local_junctions[mesh.network.link_junctions[:, share.links[: share.own_links]]]
        rows = [
            *[row] * len(columns),
            np.c_[of_junctions[start], of_junctions[stop], flows, flows, flows].ravel(),
            own,
        ]
        columns += [np.c_[flows, flows, levels[start], levels[stop], flows].ravel(), own]
        return np.concatenate(rows), np.concatenate(columns)

    def choose_solver(self, ksp: Any, is_ours: bool = True) -> None:
        """One rank factors the matrix. Several factor their own parts with an overlap, within GMRES."""
        is_alone, pc = self.partition.ranks == 1, ksp.getPC()
        ksp.setType("preonly" if is_alone and is_ours else "fgmres")
        edges, cells = self.setup.mesh.fewest_cells, self.setup.mesh.cells
        is_thin = edges >= _MANY_EDGES * self.partition.ranks and cells <= _FEW_CELLS * edges
        is_thin &= bool(self.setup.integration and self.setup.integration.adaptive)
        ksp.setTolerances(rtol=_WITH_A_THIN_CUT if is_thin else _LINEAR_TOLERANCE, max_it=_MOST_ITERATIONS)
        ksp.setGMRESRestart(_RESTART)
        pc.setType("lu" if is_alone else "asm")
        if is_alone:
            self._factor_exactly(pc)
        else:
            pc.setASMOverlap(0)  # `choose_part_solver` gives it parts that overlap

    def choose_part_solver(self, ksp: Any) -> None:
        """A rank's own solver exists only once the whole has been set up."""
        if (pc := ksp.getPC()).getType() == "asm":
            self.matrix.assemble()
            ksp.setOperators(self.matrix)
            if option("pc_asm_overlap") is None and option("pc_asm_blocks") is None:
                pc.setASMLocalSubdomains(1, *([each] for each in self._part))
            pc.setUp()
            for part in pc.getASMSubKSP() if option("sub_pc_type") is None else ():
                part.getPC().setType("lu")
                self._factor_exactly(part.getPC())

    @cached_property
    def _part(self) -> tuple[Any, Any]:
        """This rank's unknowns with their overlap, and without. Finding it costs as much as some steps."""
        own = np.arange(*self.spare.getOwnershipRange(), dtype=PETSc.IntType)
        wide, narrow = (PETSc.IS().createGeneral(own, comm=PETSc.COMM_SELF) for _ in range(2))
        self.matrix.increaseOverlap(wide, _OVERLAP)
        return wide, narrow

    def _factor_exactly(self, pc: Any) -> None:
        if self._pivots:
            pc.setFactorSolverType("klu")
        else:
            pc.setFactorOrdering("amd" if _HAS_SUITESPARSE else "nd")  # the second fills four times as much
            pc.setFactorPivot(zeropivot=1e-300)

    def release(self) -> None:
        for each in (self._scatter, self._local, self.spare, self._matrix):
            if each is not None:
                each.destroy()
