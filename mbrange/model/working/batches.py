"""A stream, cut into batches."""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import TypeVar

import numpy as np

from mbrange.model.link import BadLink, Link

# Batches of links grow in work from the first number to the second, which takes about a second. A small campaign
# is thereby still shared among the workers.
FIRST_WORK, MOST_WORK = 700, 4000
# A batch also ends with this many values, which bounds its memory.
MOST_VALUES = 1 << 18

T = TypeVar("T")
L = TypeVar("L", bound=Link | BadLink)


def batches(items: Iterable[T], size: int) -> Iterator[list[T]]:
    """`itertools.batched`, which Python 3.11 lacks."""
    iterator = iter(items)
    while batch := list(islice(iterator, size)):
        yield batch


def batches_of(links: Iterable[L]) -> Iterator[list[L]]:
    """Matrix products round by their shape, so where a batch ends depends on nothing but the links before."""
    batch, values, work, done = [], 0, 0.0, 0.0
    for link in links:
        size, timed = (np.size(link.cfr), bool(link.timing)) if isinstance(link, Link) else (0, False)
        batch.append(link)
        # A link's work grows roughly as the root of its values, and a search for motion makes it four times as much.
        values, work = values + size, work + max(size, 64) ** 0.5 * (4 if timed else 1)
        if work >= min(max(3 * done, FIRST_WORK), MOST_WORK) or values >= MOST_VALUES:
            yield batch
            batch, values, work, done = [], 0, 0.0, done + work
    yield from filter(None, [batch])
