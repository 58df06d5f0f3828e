"""Size limits, far above real use, checked before anything is allocated."""

from mbrange.model.errors import InputError

MAX_TONES = 1_000_000
MAX_SNAPSHOTS = 100_000
MAX_LINK_VALUES = 1 << 26
MAX_LINKS = 10_000_000
# For an array that is read link by link, and for one that must be read whole.
MAX_STREAMED_VALUES = 1 << 36
MAX_LOADED_VALUES = 1 << 28
MAX_LINE = 1 << 26
# For what one gzip or zip file unpacks to, and for a JSON document or a spreadsheet, which are parsed whole.
MAX_UNPACKED_BYTES = 1 << 31
MAX_PARSED_BYTES = 1 << 28
MAX_MEMBERS = 100_000


def check(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"{count:,} {what} is beyond the limit of {limit:,}; split the data")


def check_link(snapshots: int, tones: int) -> None:
    check(tones, MAX_TONES, "tones")
    check(snapshots, MAX_SNAPSHOTS, "snapshots")
    check(snapshots * tones, MAX_LINK_VALUES, "values in one link")
