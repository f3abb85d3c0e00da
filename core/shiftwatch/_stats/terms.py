"""The three ways in which two samples can differ."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Terms:
    """The parts of a squared Wasserstein distance W.

    A test gives them in the data's squared units, so that they add up to W. A change point
    gives them as shares, which add up to 1.

    Attributes:
        mean: (m_x − m_y)², from the means.
        size: (s_x − s_y)², from the standard deviations.
        shape: 2 s_x s_y (1 − ρ), where ρ is the correlation of the two quantile functions.
    """

    mean: float
    size: float
    shape: float
