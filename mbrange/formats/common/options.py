"""What a user can say about a file that the file does not say itself."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Each field is the command-line option of the same name; see docs/inputs.md."""

    trace: str | None = None
    phase: Path | None = None
    columns: tuple[str, ...] = ()
    frequency_unit_hz: float | None = None
    point_column: str | None = None
    anchor_column: str | None = None
    snapshot_column: str | None = None
    centre_hz: float | None = None
    subcarrier_spacing_hz: float | None = None
    tone_order: str | None = None
    dataset: str | None = None
    frequency_dataset: str | None = None
    axes: tuple[str, ...] = ()
