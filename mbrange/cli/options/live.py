"""The options of the commands that can follow their input."""

from functools import partial
from typing import TYPE_CHECKING, Annotated

from mbrange.cli.options.common import option
from mbrange.model import units
from mbrange.model.errors import UsageError, warn_of_unused

if TYPE_CHECKING:
    from mbrange.formats.live.feed import Following

panel = partial(option, panel="Live input")


def following_from(
    live: Annotated[bool, panel("Write each row as soon as its input is complete.", None, "--live")] = False,
    wait: Annotated[str | None, panel("How long a file may pause, or a port be gone. Default: 3s.", "T")] = None,
    baud: Annotated[int | None, panel("The speed of a serial port. Default: 115200.", "N", min=1)] = None,
) -> "Following | None":
    if not live:
        warn_of_unused("without --live", wait=wait, baud=baud)
        return None
    from mbrange.formats.live.feed import Following

    if (wait_s := Following().wait_s if wait is None else units.quantity(wait, units.TIME)) < 0:
        raise UsageError("--wait is a time, as in 60s")
    return Following(wait_s, baud)
