"""Every method on the measured and ray-traced sets, and the planner against the hallway. Prints Markdown.

The data is not part of the project; docs/accuracy.md says where it comes from and how it is laid out.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from itertools import islice, product
from pathlib import Path

import numpy as np
from scipy.stats import spearmanr

import mbrange
from mbrange.estimation.methods.choice import METHODS
from mbrange.estimation.signal.cleaning import usable
from mbrange.estimation.signal.kernels.outline import outline_of
from mbrange.estimation.signal.profile import KAISER, window_weights
from mbrange.formats.results.survey_tables import read_ranges
from mbrange.model.grid import grid_of
from mbrange.model.link import Array
from mbrange.model.tones import power, steering
from mbrange.model.units import SPEED_OF_LIGHT
from mbrange.planning.planner import allowed_centres, rank_plans, rate
from mbrange.reporting.figures.statistics import spread

PLANS = {
    20: (5980, 6060, 6140, 6220),
    40: (5950, 6030, 6150, 6230),
    80: (5970, 6130, 6210, 6370),
    160: (6010, 6210, 6370, 6570),
}
SWEPT = [
    (tuple(centre - shift for centre in PLANS[width]), width) for width in (40, 80, 160) for shift in (0, 200, 400, 600)
]
WHOLE = ((), 0)
HALLWAY_SPECTRUM = "5900MHz..6680MHz"
HALLWAY_SNR_DB = 35
RANDOM_PLANS = 22


@dataclass(frozen=True)
class Case:
    """Plans are (centres, width) in MHz. Every `stride`-th link is used."""

    folder: str
    plans: list[tuple[tuple[float, ...], float]]
    stride: int = 1
    clear_only: bool = False


CASES = {
    "horn": Case("measured/horn", SWEPT),
    "lab": Case("measured/lab", SWEPT),
    "classroom, 16": Case("measured/classroom", [((*range(5480, 5721, 20), 5745, 5765, 5785), 20)]),
    "classroom, 4 spread": Case("measured/classroom", [((5500, 5580, 5660, 5745), 20)]),
    "outdoor": Case("measured/outdoor", [WHOLE]),
    "Bluetooth": Case("measured/bluetooth", [WHOLE]),
    "cables": Case("measured/cables", [((5500, 5580, 5660, 5745), 20)]),
    "hallway 4×20": Case("traced/hallway", [(PLANS[20], 20)], 4),
    "hallway 4×80": Case("traced/hallway", [(PLANS[80], 80)], 4),
    "ward 4×80": Case("traced/ward", [(PLANS[80], 80)], 5, clear_only=True),
}


def first_peak_m(link: mbrange.Link) -> float:
    """What the eye would read: the first clear peak of a windowed transform, with the bands added in power."""
    link = usable(link)
    grid, cfr = grid_of(link.frequency_hz), np.prod(link.sides, axis=0)
    peak_s = outline_of(grid, cfr, cfr / np.abs(cfr).max()).peak_s
    delay_s, cfr = peak_s + np.linspace(-1, 1, 801) * grid.resolution_s, cfr * window_weights(grid, KAISER)
    height = sum(power(cfr[:, band] @ steering(grid.offset_hz[band], -delay_s)).sum(0) for band in grid.bands)
    return float(delay_s[np.argmax(height)] * SPEED_OF_LIGHT / len(link.sides))


def errors(case: Case, method: str = "default") -> Array:
    """Errors in cm less their median. A failed link counts as 1 km."""
    folder = Path(sys.argv[1], case.folder)
    truth = read_ranges(folder / "truth_ranges.csv")
    true_m = {
        link: range_m
        for link, range_m, los in zip(truth.links, truth.range_m, truth.los, strict=True)
        if los or not case.clear_only
    }
    options = {} if method == "default" else {"method": method, "refine": False}
    error_m = []
    for centres, width in case.plans:
        bands_hz = [1e6 * centre for centre in centres]
        links = mbrange.read(folder / "cfr.h5", bands_hz=bands_hz, bandwidth_hz=1e6 * width or None)
        for link in islice(links, 0, None, case.stride):
            if (link.point, link.anchor) in true_m:
                try:
                    range_m = (
                        first_peak_m(link) if method == "first peak" else mbrange.estimate(link, **options).range_m
                    )
                    error_m.append(range_m - true_m[link.point, link.anchor])
                except mbrange.InputError:
                    error_m.append(1e3)
    return 100 * (np.array(error_m) - np.median(error_m))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def methods(pool: ProcessPoolExecutor) -> None:
    names = ["default", "first peak", *METHODS]
    pairs = list(product(names, CASES))
    found = pool.map(errors, [CASES[case] for _, case in pairs], [name for name, _ in pairs])
    row("method", *CASES)
    row(*["---"] * (len(CASES) + 1))
    for name in names:
        own = dict(zip(CASES, found, strict=False))
        cells = (f"{np.median(abs(cm)):.1f} / {np.percentile(abs(cm), 90):.1f}" for cm in own.values())
        row(f"`{name}`", *cells)


def planner(pool: ProcessPoolExecutor, width: int) -> None:
    """The planner's best plan and the paper's, and how well it ranks those and some drawn at random."""
    allowed_hz = allowed_centres(HALLWAY_SPECTRUM, width * 1e6)
    plans = [rank_plans(allowed_hz, width * 1e6, 4, HALLWAY_SNR_DB)[0].centres_hz, 1e6 * np.array(PLANS[width])]
    rng = np.random.default_rng(1)
    while len(plans) < 2 + RANDOM_PLANS:
        centres_hz = np.sort(rng.choice(allowed_hz, 4, replace=False))
        if np.diff(centres_hz).min() >= width * 1e6 and np.ptp(centres_hz) + width * 1e6 <= 0.1 * centres_hz.mean():
            plans.append(centres_hz)
    expected_cm = [100 * rate(tuple(plan), width * 1e6, HALLWAY_SNR_DB).rmse_m for plan in plans]
    centres = [tuple(round(centre / 1e6) for centre in plan) for plan in plans]
    found = list(pool.map(errors, [Case("traced/hallway", [(each, width)], 3) for each in centres]))
    rmse_cm = [np.sqrt(np.mean(cm**2)) for cm in found]
    print(
        f"\n4×{width} MHz: rank correlation of expected and found RMSE: {spearmanr(expected_cm, rmse_cm).statistic:.2f}"
    )
    print(f"The best plan's RMSE ranks {sum(rmse <= rmse_cm[0] for rmse in rmse_cm)} of {len(plans)}.\n")
    row("plan", "centres (MHz)", "expected (cm)", "RMSE (cm)", "Q95 (cm)")
    row(*["---"] * 5)
    for at, name in enumerate(("best", "paper's")):
        row(
            name,
            " ".join(map(str, centres[at])),
            *(f"{cm:.1f}" for cm in (expected_cm[at], rmse_cm[at], spread(found[at], 95))),
        )


if __name__ == "__main__":
    with ProcessPoolExecutor() as workers:
        for megahertz in (20, 40):
            planner(workers, megahertz)
        print()
        methods(workers)
