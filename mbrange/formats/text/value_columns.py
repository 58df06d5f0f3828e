"""Rows under one header, turned into columns of numbers."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mbrange.formats.common.options import ReadOptions
from mbrange.formats.common.traces import Parts, Trace, in_hertz, paired
from mbrange.formats.text.data_rows import Row
from mbrange.formats.text.decoding import complex_numbers, is_complex, numbers
from mbrange.formats.text.header_search import Header
from mbrange.model.errors import InputError, listed
from mbrange.model.link import Array


@dataclass(frozen=True, eq=False)
class Block:
    """`cells` is by column."""

    header: Header
    lines: list[int]
    cells: list[tuple[str, ...]]

    @staticmethod
    def of(rows: list[Row]) -> "Block":
        header = rows[0][0]
        for other, line, _ in rows:
            if other is not header and other.columns != header.columns:
                raise InputError(f"line {line}: the link goes on under a different header")
        return Block(header, [row[1] for row in rows], list(zip(*(row[2] for row in rows), strict=False)))

    def numbers(self, index: int) -> Array:
        return numbers(self.cells[index], self.lines, self.header.columns[index].text, self.header.delimiter)

    def traces(self, indices: list[int], numbered: bool = True) -> dict[str, dict[str, Parts]]:
        """Parts by side and trace. If `numbered`, a column's number tells unnamed traces apart."""
        columns = self.header.columns
        numbered &= len({(columns[i].side, columns[i].trace, columns[i].part) for i in indices}) < len(indices)
        sides: dict[str, dict[str, Parts]] = {}
        for index in indices:
            column, part = columns[index], columns[index].part
            name = column.trace or (f"{column.number:g}" if numbered and column.number is not None else "")
            parts = sides.setdefault(column.side, {}).setdefault(name, {})
            if not part and (self.header.wide or any(map(is_complex, self.cells[index]))):
                parts["complex"] = complex_numbers(self.cells[index], self.lines, column.text)
            elif part not in parts:
                parts[part] = self.numbers(index)
            elif not part and self.numbers(index).any():  # a scalar format pads its second column with zeros
                parts["unknown pair"] = self.numbers(index)
        return {side: paired(traces) for side, traces in sides.items()}

    def refuse_telling_columns(self, sweeps: int) -> None:
        """A column with one value per sweep may be what names the point, and merging points gives a wrong range."""
        others = self.header.having("", "time", "time_s", "side")
        suspects = [self.header.columns[index].text for index in others if 1 < len(set(self.cells[index])) <= sweeps]
        if suspects:
            raise InputError(
                f"tones repeat, and {listed(suspects)} may tell the repeats apart; say what names the point with "
                "--point-column, or the snapshot with --snapshot-column"
            )

    def sweep(self, options: ReadOptions) -> list[Trace]:
        """An instrument's traces, each on the frequency column to its left."""
        axes = self.header.having("frequency")
        traces = []
        borders = [-1, *axes[1:], len(self.cells)]
        for axis, (first, last) in zip(axes, pairwise(borders), strict=False):
            column = self.header.columns[axis]
            frequency_hz = in_hertz(self.numbers(axis), column.unit_hz, options, column.text)
            if len(distinct := np.unique(frequency_hz)) < 0.9 * len(frequency_hz):
                self.refuse_telling_columns(-(-len(frequency_hz) // len(distinct)))
            found = self.traces([index for index in self.header.having("value") if first < index < last])
            traces += [Trace(name, frequency_hz, parts) for name, parts in found.get("initiator", {}).items()]
        return traces
