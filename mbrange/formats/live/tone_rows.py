"""A table of tones that is still being written. A link is whole when the next begins, or at a line `# end`."""

from collections.abc import Iterable, Iterator
from itertools import groupby

from mbrange.formats.common.limits import MAX_TONES, check
from mbrange.formats.common.options import ReadOptions
from mbrange.formats.csi.link_keys import Key, keyed
from mbrange.formats.csi.tone_table import link_of
from mbrange.formats.text.data_rows import Row
from mbrange.formats.text.header_search import COMMENT, Header
from mbrange.formats.text.named_table import split
from mbrange.model.errors import warn
from mbrange.model.link import BadLink, Link

END = "# end"


def table_links(
    header: Header, lines: Iterable[tuple[int, str]], stem: str, options: ReadOptions
) -> Iterator[Link | BadLink]:
    """`lines` come with their numbers."""
    for key, items in groupby(keyed(_rows(header, lines), stem, options.memory), lambda item: item[1][2] and item[0]):
        if isinstance(key, Key):
            rows = []
            for _, row in items:
                rows.append(row)
                check(len(rows), MAX_TONES, "rows of one link")
            yield link_of(key, rows, options)


def _rows(header: Header, lines: Iterable[tuple[int, str]]) -> Iterator[Row]:
    """The sound rows. One with no cells stands for the end of a link, as where a board starts again."""
    names, title = header.having("point", "anchor"), header.columns[header.probe].text
    for number, line in lines:
        cells = header.cells(line)
        if cells and line.endswith("\n") and header.is_sound(cells) and all(cells[at].strip() for at in names):
            yield header, number, cells
        elif line.strip() == END or title in map(str.strip, split(line, header.delimiter)):
            yield header, number, []
        elif line.strip() and not COMMENT.match(line):
            warn("lines that are no whole rows of the table are left out; if they are many, check the connection")
