"""What a link holds, as a row."""

import numpy as np

from mbrange.campaign.advice import unambiguous_range_m
from mbrange.formats.results.writing import Row, rounded
from mbrange.model.bands import describe, find_bands, spacing_hz
from mbrange.model.link import BadLink, Link, measured

COLUMNS = (
    "point",
    "anchor",
    "snapshots",
    "tones",
    "two_way",
    "bands",
    "spacing_hz",
    "unambiguous_range_m",
    "bands_mhz",
    "status",
)


def describe_link(link: Link | BadLink) -> Row:
    """Tones that no snapshot measured are not counted."""
    if isinstance(link, BadLink):
        return [link.point, link.anchor, *[None] * 7, link.status]
    link = link.take(np.logical_and.reduce([measured(side).any(0) for side in link.sides]))
    axis = link.frequency_hz
    head = [link.point, link.anchor, len(link.cfr), len(axis), len(link.sides) - 1]
    if len(axis) < 2:
        return [*head, *[None] * 4, "few-tones"]
    return [
        *head,
        len(find_bands(axis)),
        rounded(spacing_hz(axis), 1),
        rounded(unambiguous_range_m(link), 2),
        describe(axis),
        "ok",
    ]
