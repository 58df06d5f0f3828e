"""The hardest cases known: simulated rooms in one snapshot of 4×20 MHz, through poor radios."""

import numpy as np

from benchmarks.steps import FAR_M, Draw, outcome
from mbrange.model.bands import BandPlan
from mbrange.model.link import Link
from mbrange.simulation.faults import FAULTS
from mbrange.simulation.instrument import Instrument
from mbrange.simulation.radio import Radio
from mbrange.simulation.room import Room

LINKS = 200
TONES_HZ = BandPlan((5.98e9, 6.06e9, 6.14e9, 6.22e9), (20e6,)).tones(1e6)
ANCHOR_M = np.array([1.5, 1.2, 1.4])
# Each case's instrument and faults. The snapshot's SNR is 30 dB.
CASES = {
    "nothing": (Instrument(), ()),
    "a sharp filter with group-delay ripple": (Instrument(edge_db=6, filter_order=6, ripple_rad=0.3), ()),
    "noise that rises to the signal's level at the bands' edges": (Instrument(), ("noisy_edges",)),
    "a filter, leakage and an interferer": (Instrument(edge_db=3, gain_db=1), ("leakage", "interferer")),
}


def drawn(seed: int, instrument: Instrument, faults: tuple[str, ...]) -> Draw:
    rng = np.random.default_rng(seed)
    range_m, angle = rng.uniform(2, 7), rng.uniform(0.1, 1.0)
    node_m = ANCHOR_M + range_m * np.array([np.cos(angle), np.sin(angle), 0])
    cfr = instrument.record(rng, Room().channel(rng, TONES_HZ, ANCHOR_M, node_m) * range_m, 4)
    cfr = Radio().measure(rng, ("P", "A"), TONES_HZ, cfr, 1e-3).cfr
    for name in faults:
        cfr = FAULTS[name](rng, TONES_HZ, cfr, 4)
    return Draw(Link("P", "A", TONES_HZ, cfr), range_m, faults)


def main() -> None:
    print("| added to the room | more than 25 cm off, % | `ok` but wrong, % |\n|---|---|---|")
    for name, case in CASES.items():
        error_m, misled = np.array([outcome(drawn(seed, *case)) for seed in range(LINKS)]).T
        print(f"| {name} | {100 * np.mean(error_m > FAR_M):.1f} | {100 * misled.mean():.1f} |")


if __name__ == "__main__":
    main()
