"""What a comparison of a canary with its baseline returns."""

import math
from dataclasses import asdict, dataclass
from typing import Any, Literal

Verdict = Literal["pass", "fail", "inconclusive"]


@dataclass(frozen=True, slots=True, kw_only=True)
class Difference:
    """How one signal differs between the baseline and the canary.

    Attributes:
        name: ``latency``, ``mean_latency``, ``errors``, ``availability``, or that of a series.
        verdict: That of this signal alone.
        is_judged: Whether it counts towards the verdict. Beside what users feel, nothing else does.
        baseline, canary: The median of a latency, the share of errors, or else the mean.
        change: For a share, its difference. Otherwise it is relative: 0.2 is 20% more.
        low, high: Each bounds the change with 95% confidence.
        tolerance: The change that is no harm.
        pvalue: The chance of as much harm, if the two were alike.
        distance: For a latency, the Wasserstein distance between the logarithms of the times.
        summary: The difference in one sentence.
    """

    name: str
    verdict: Verdict
    is_judged: bool
    baseline: float
    canary: float
    change: float
    low: float
    high: float
    tolerance: float
    pvalue: float
    distance: float | None = None
    summary: str


@dataclass(frozen=True, slots=True, kw_only=True)
class Comparison:
    """The verdict on a canary.

    Attributes:
        verdict: ``fail`` if a signal is surely worse, and by more than its tolerance. ``pass`` if
            that much harm has been ruled out for all. Otherwise ``inconclusive``.
        signals: Those that both sides have, the ones that decided first.
        summary: The reason, in one sentence.
    """

    verdict: Verdict
    signals: tuple[Difference, ...]
    summary: str

    def __repr__(self) -> str:
        return f"<Comparison {self.verdict}: {self.summary}>"

    def to_dict(self) -> dict[str, Any]:
        """The comparison as plain data, ready for JSON. A bound that is infinite is None."""
        signals = [
            {name: None if own in (math.inf, -math.inf) else own for name, own in asdict(e).items()}
            for e in self.signals
        ]
        return {"verdict": self.verdict, "summary": self.summary, "signals": signals}
