"""Which of a table's columns hold times, places, labels and values."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from ..arrays import Array
from ..errors import InputError, quoted
from . import headings
from .cells import CHAINAGE
from .clock import Clock
from .dates import Dates, date_columns, read_dates
from .table import Table


class Layout:
    """`time` and `position` hold numbers, and the `dated` together hold dates. `values` may be data.

    `names` are those of the quantities that are wanted.
    """

    def __init__(self, table: Table, names: Collection[str]) -> None:
        self.table, self._names, self.dated = table, names, date_columns(table)
        self._dates: Dates | None = None
        every = [i for i in range(table.width) if table.has_numbers(i) and not table.has_moments(i)]
        sure = [i for i in every if i == table.chosen or headings.is_just(table.heading(i), names)]
        rest = [i for i in every if i not in sure and not (len(self.dated) > 1 and i in self.dated)]
        self.time = self._axis(rest, headings.TIMES)
        self.position = self._axis([i for i in rest if i != self.time], headings.POSITIONS)
        aside = [self.time, self.position, *self.dated]
        self.values = sorted(sure + [i for i in rest if i not in aside and not self._is_label(i)])
        if self.time is not None and self.time not in self.dated and len(self.dated) == 1:
            has_clock = ":" in table.cell(0, self.dated[0])
            if not has_clock and len(table.distinct(self.dated[0])) < len(table):
                self.dated = []  # it is only the day of a test

    def _is_label(self, index: int) -> bool:
        cell = self.table.heading(index)
        is_index = bool(self.table.header) and self.table.width > 2 and headings.is_index(cell)
        is_time = headings.parted(cell)[0].lower() in headings.TIMES[1:]
        is_station = self.table.width > 2 and headings.is_station(cell)
        return is_index or is_time or is_station or headings.is_flag(cell)

    def _axis(self, among: Sequence[int], words: Sequence[str]) -> int | None:
        """Returns the column whose heading names it most plainly. A capital T may be a temperature."""
        ranks = dict[int, int]()
        for index in among:
            name = headings.parted(cell := self.table.heading(index))[0]
            if name == words[0] or name.lower() in words[1:]:
                ranks[index] = words.index(name.lower())
            elif name.lower() == words[0]:
                ranks[index] = len(words)
            elif headings.named(cell, words) and not (
                headings.named(cell, self._names) or headings.is_flag(cell)
            ):
                ranks[index] = len(words) + 1
        if words[0] == "t" and self.dated:
            ranks = {index: rank for index, rank in ranks.items() if rank < len(words)}
        elif words[0] == "x" and (self.time is not None or self.dated):
            ranks = {index: rank for index, rank in ranks.items() if not self._is_id(index)}
        best = [index for index, rank in ranks.items() if rank == min(ranks.values())]
        if len(best) > 1 and (ranks[best[0]] >= len(words) or len({*map(self.table.unit, best)}) == 1):
            titles = map(self.table.title, best)
            choices = (f"{words[0]}={self.table.word_for(i)}" for i in best)
            raise self.table.ambiguous(f"{' and '.join(titles)} could each be {words[0]}", *choices)
        return best[0] if best else None

    def _is_id(self, index: int) -> bool:
        """Beside times, a station is an id, unless it has a unit or is written as a chainage."""
        table = self.table
        is_length = table.unit(index) or any(map(CHAINAGE.fullmatch, table.sample(index)))
        return headings.is_station(table.heading(index)) and not is_length

    @property
    def has_times(self) -> bool:
        return self.time is not None or bool(self.dated)

    def dates(self, clock: Clock, is_dated: bool = False) -> Dates | None:
        """Returns the rows' dates, or None if its numbers are its times.

        With both, the dates count only in a run that has dates.
        """
        if self.time in self.dated:
            if isinstance(clock.start, float):
                return None
        elif not self.dated or (self.time is not None and not (is_dated or clock.is_dated)):
            return None
        if not self._dates:
            self._dates = read_dates(self.table, self.dated, clock.day)
            if np.isnat(self._dates.local).all():
                raise self.table.bad_cell(0, self.dated[0], "is no date")
        return self._dates

    def times(self, clock: Clock) -> Array:
        """Returns each row's t, or NaN."""
        if dates := self.dates(clock):
            return clock.times(clock.zoned(dates))
        assert self.time is not None
        return self.numbers(self.time, "t", clock)

    def numbers(self, index: int, axis: str, clock: Clock) -> Array:
        """A column as t or x."""
        table, shift = self.table, clock.start if axis == "t" and isinstance(clock.start, float) else 0.0
        values, where = table.column(index, gaps=True) - shift, f"{table.path}: {table.title(index)}"
        return clock.units.converted(values, table.unit(index), axis, where)

    def check_stations(self) -> None:
        """Refuses a table of several stations.

        Two stations' series are never one. An id that each row has to itself names no station.
        """
        table = self.table
        for index in range(table.width):
            if index == self.position or (
                index not in self.values and headings.is_station(table.heading(index))
            ):
                is_counter = table.heading(index).lower() in ("id", "no", "nr", "number")
                self._check_groups(index, "stations", len(table) - is_counter)

    def check_one_series(self, along: Array, used: Collection[int | None], axis: str) -> None:
        """Rows of several stations, times or runs would pass for jumps, or for a saw."""
        table, repeats = self.table, len(along) >= 1.5 * len(np.unique(along))
        if axis == "t":
            self.check_stations()
        for index in (i for i in range(table.width) if i not in used):
            if axis == "x" and (index == self.time or (index in self.dated and repeats)):
                self._check_groups(index, "times", len(table))
            elif repeats and not headings.is_flag(table.heading(index)):
                self._check_groups(index, "profiles" if axis == "x" else "series", len(table) // 2)

    def _check_groups(self, index: int, kind: str, most: int) -> None:
        table = self.table
        if 1 < len(groups := [each for each in table.distinct(index) if each != ""]) <= most:
            raise table.ambiguous(
                f"it holds {len(groups)} {kind}, told apart by {table.title(index)}",
                *(
                    f"{table.word_for(index)}={f'{each:g}' if isinstance(each, float) else each}"
                    for each in groups[:2]
                ),
                otherwise="Keep the rows of one, or drop that column if they are one",
            )

    def columns_of(self, names: Collection[str]) -> dict[str, int]:
        """Returns the column of each name that heads one.

        A heading that is the name beats one that has it.
        """
        table, found = self.table, dict[str, list[tuple[int, int]]]()
        for index in self.values:
            cell = table.heading(index)
            is_just = headings.is_just(cell, names)
            if (word := headings.named(cell, names)) and (is_just or not headings.is_derived(cell)):
                rank = 0 if is_just else 1 if headings.parted(cell)[0].lower() == word.lower() else 2
                found.setdefault(word, []).append((rank, index))
        for word, own in found.items():
            if len(best := [index for rank, index in own if rank == min(own)[0]]) > 1:
                titles, choices = map(table.title, best), (f"{word}={table.word_for(i)}" for i in best)
                raise table.ambiguous(f"{' and '.join(titles)} could each be {word}", *choices)
        return {word: min(found[word])[1] for word in names if word in found}

    def lone_column(self, among: Sequence[int], word: str) -> int:
        """Returns the column of `word`, which no heading names: the one that the user chose,
        or the only one.
        """
        table = self.table
        if table.chosen is not None:
            return table.chosen
        if len(plain := [index for index in among if not headings.is_derived(table.heading(index))]) == 1:
            return plain[0]
        if not among:
            raise InputError(
                f"{table.path} has no column of numbers for {word}, among "
                f"{quoted(table.header or table.row(0))}. Add one."
            )
        raise table.ambiguous(f"it is ambiguous which column is {word}", *map(table.word_for, among[:6]))
