"""What a link holds, as a row."""

import numpy as np

from mbrange.campaign.links.advice import unambiguous_range_m
from mbrange.formats.results.records import LinkRecord
from mbrange.formats.results.writing import rounded
from mbrange.model.bands import describe, find_bands, spacing_hz
from mbrange.model.link import BadLink, Link, measured


def describe_link(link: Link | BadLink) -> LinkRecord:
    """Tones that no snapshot measured are not counted."""
    if isinstance(link, BadLink):
        return LinkRecord(link.point, link.anchor, status=link.status)
    link = link.at_rest()
    link = link.take(np.logical_and.reduce([measured(side).any(0) for side in link.sides]))
    axis = link.frequency_hz
    head = LinkRecord(link.point, link.anchor, snapshots=len(link.cfr), tones=len(axis), two_way=len(link.sides) - 1)
    if len(axis) < 2:
        return head._replace(status="few-tones")
    return head._replace(
        bands=len(find_bands(axis)),
        spacing_hz=rounded(spacing_hz(axis), 1),
        unambiguous_range_m=rounded(unambiguous_range_m(link), 2),
        bands_mhz=describe(axis),
    )
