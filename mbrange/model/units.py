"""Quantities as people write them: `6.01GHz`, `4.3 cm`. A bare number is SI."""

import math
import re

from mbrange.model.errors import UsageError

SPEED_OF_LIGHT = 299_792_458.0

FREQUENCY = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
LENGTH = {"m": 1.0, "dm": 0.1, "cm": 1e-2, "mm": 1e-3, "km": 1e3, "ft": 0.3048, "in": 0.0254}
TIME = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9, "ps": 1e-12}
LARGEST = 1e15
DECIBEL = {"db": 1.0}

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\W\d]*)\s*")


def quantity(text: str, units: dict[str, float]) -> float:
    match = _QUANTITY.fullmatch(text)
    scale = units.get(match[2].lower()) if match and match[2] else 1.0
    if not match or scale is None or not math.isfinite(value := float(match[1]) * scale):
        raise UsageError(f"{text!r} is not a number with one of the units {', '.join(units)}")
    if abs(value) > LARGEST or 0 < abs(value) < 1 / LARGEST:
        raise UsageError(f"{text!r} is absurdly large or small; check its unit")
    return value


def quantities(text: str, units: dict[str, float]) -> tuple[float, ...]:
    return tuple(quantity(part, units) for part in text.split(","))


def hertz(frequency_hz: float) -> str:
    """A frequency for a message."""
    for name, scale in (("GHz", 1e9), ("MHz", 1e6), ("kHz", 1e3)):
        if abs(frequency_hz) >= scale:
            return f"{frequency_hz / scale:.6g} {name}"
    return f"{frequency_hz:.6g} Hz"
