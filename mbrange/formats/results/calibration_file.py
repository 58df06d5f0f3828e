"""The calibration file: JSON, versioned. docs/files.md describes it."""

import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

from mbrange.formats.common.opening import naming, opened
from mbrange.formats.results.writing import write_object
from mbrange.formats.text.decoding import lines_of
from mbrange.model.bands import described_plan
from mbrange.model.calibration import Bias, Calibration
from mbrange.model.errors import InputError

FORMAT = "mbrange-calibration"
VERSION = 1


def write_calibration(path: Path | None, calibration: Calibration) -> None:
    def entry(bias: Bias) -> dict[str, Any]:
        return {name: round(value, 6) for name, value in asdict(bias).items()}

    anchors = {name: entry(bias) for name, bias in calibration.anchors.items()}
    head = {"format": FORMAT, "format_version": VERSION, "bands_mhz": calibration.bands}
    write_object(path, head | entry(calibration.common) | {"anchors": anchors})


def read_calibration(path: Path) -> Calibration:
    with naming(path), opened(path) as stream:
        try:
            content = json.loads("".join(lines_of(stream)))
        except (ValueError, RecursionError) as error:
            raise InputError(f"this is not a calibration file, or it is truncated ({error})") from error
        if not isinstance(content, dict) or content.get("format") != FORMAT:
            raise InputError("this is not a calibration file; make one with mbrange calibrate")
        if (version := str(content.get("format_version"))) != str(VERSION):
            raise InputError(
                f"it has format version {version}, and this mbrange reads up to {VERSION}; upgrade mbrange"
            )
        try:
            bands = content["bands_mhz"]
            if bands:
                described_plan(bands)
            return Calibration(_bias(content), {name: _bias(each) for name, each in content["anchors"].items()}, bands)
        except (KeyError, TypeError, ValueError, AttributeError, IndexError, OverflowError) as error:
            raise InputError(f"a field is missing or wrong ({error})") from error


def _bias(entry: dict[str, Any]) -> Bias:
    bias = Bias(float(entry["bias_m"]), float(entry["bias_std_m"]), int(entry["links"]))
    if not math.isfinite(bias.bias_m + bias.bias_std_m):
        raise ValueError("a bias is not finite")
    return bias
