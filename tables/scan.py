"""The null law of the offline scan. Scores come from ranks, so any continuous noise gives it."""

import json
from pathlib import Path

import numpy as np

from shiftwatch._offline import scan

FOLDER = Path(scan.__file__).parent
LEVELS = (0.99, 0.9, 0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002)
# Each size with its number of draws.
DRAWS = {
    **dict.fromkeys((6, 7, 8, 9, 10, 11, 12, 14, 16, 20, 25, 32, 45, 64, 100, 200), 40_000),
    **dict.fromkeys((500, 1_500, 5_000), 20_000),
}
# Few points have few orders, so a threshold must lie just above a value that many draws share.
_ABOVE_TIES = 1e-3


def make(seed: int, folder: Path) -> None:
    rng = np.random.default_rng(seed)
    rows = []
    for n, draws in DRAWS.items():
        drawn = [scan.strongest_stretch(scan.term_sums(rng.random(n)))[0] for _ in range(draws)]
        quantiles = np.quantile(drawn, 1 - np.array(LEVELS), method="higher")
        rows.append((quantiles + _ABOVE_TIES).round(3).tolist())
    table = {"levels": LEVELS, "sizes": list(DRAWS), "thresholds": rows}
    (folder / "null.json").write_text(json.dumps(table) + "\n")
