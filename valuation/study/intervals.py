"""How far a ratio of actual to expected can be from the truth, and how much it should be believed."""

import math
from statistics import NormalDist
from typing import NamedTuple

from kernels.arrays import Floats

CHANCE_OF_FALSE_ALARM = 0.05  # over all the tests of a study together
# Full credibility: the ratio is within 5% of the truth, nine times in ten. That takes 1,082 exits.
_FULL_ERROR = 0.05 / NormalDist().inv_cdf(0.95)
_FEWEST_RISES = 30  # for the normal distribution to hold


class Estimate(NamedTuple):
    """A ratio of actual to expected, with its interval and credibility. A limit that is unknown is None."""

    ratio: float
    low: float | None
    high: float | None
    credibility: float

    @property
    def multiplier(self) -> float:
        return 1.0 + self.credibility * (self.ratio - 1.0)

    @property
    def excludes_one(self) -> bool:
        return (self.low is not None and self.low > 1.0) or (self.high is not None and self.high < 1.0)


def confidence(tests: int) -> float:
    """Returns the level at which all the intervals hold together 19 times in 20, by Bonferroni's rule."""
    return 1.0 - CHANCE_OF_FALSE_ALARM / max(tests, 1)


def _quantile(level: float) -> float:
    return NormalDist().inv_cdf(0.5 + level / 2)


def poisson_limit(count: float, z: float) -> float:
    """Returns Byar's limit for the mean of a Poisson count: the upper one if z > 0, and else the lower."""
    count += z > 0
    return (
        count * max(1.0 - 1.0 / (9.0 * count) + z / (3.0 * math.sqrt(count)), 0.0) ** 3 if count > 0 else 0.0
    )


def _credibility(error: float, ratio: float, least: float, most: float) -> float:
    """Returns the credibility of a ratio, from its standard error.

    Gaps in the data let the ratio be anything from `least` to `most`. Only the part of its distance from 1
    that those gaps cannot explain is believed.
    """
    proven = min(max(1.0, least), most)
    # Where the ratio is 1 but for rounding, the share would be one rounding error over another.
    believed = 1.0 if math.isclose(ratio, 1.0) else (proven - 1.0) / (ratio - 1.0)
    return (min(_FULL_ERROR / error, 1.0) if error else 1.0) * min(believed, 1.0)


def of_exits(actual: float, expected: float, unknown: float, level: float) -> Estimate:
    """Returns the estimate for one cause of exit.

    `unknown` more members left for no known reason, and any of them may belong to this cause.
    """
    z, ratio = _quantile(level), actual / expected
    # With the actual number alone, no exits where hundreds were expected would have no credibility.
    error = 1.0 / math.sqrt(max(actual, expected))
    credibility = _credibility(error, ratio, ratio, (actual + unknown) / expected)
    return Estimate(
        ratio,
        poisson_limit(actual, -z) / expected,
        poisson_limit(actual + unknown, z) / expected,
        abs(credibility),
    )


def of_rises(
    actual: float, expected: tuple[float, float, float], rises: float, products: Floats, level: float
) -> Estimate:
    """Returns the estimate for the pay rises, from the sums that `PayRises` describes.

    `expected` has the sum of the expected rises as assumed, and then its least and its most for any day of
    the yearly rise.
    """
    assumed, least, most = expected
    ratio = actual / assumed
    if rises < _FEWEST_RISES:
        return Estimate(ratio, None, None, 0.0)
    squares = max(float(products @ [1.0, -2.0 * ratio, ratio**2]), 0.0)
    spread = math.sqrt(squares * rises / (rises - 1.0))
    # Where all have exactly the assumed rise, rounding must not put 1 outside the interval.
    margin = max(_quantile(level) * spread, 1e-6 * assumed)

    def limit(total: float, side: float) -> float:
        divisor = least if total * side >= 0 else most
        return total / divisor if divisor > 0 else side * math.inf

    low, high = limit(actual - margin, -1.0), limit(actual + margin, 1.0)
    credibility = _credibility(spread / assumed, ratio, limit(actual, -1.0), limit(actual, 1.0))
    return Estimate(
        ratio, low if math.isfinite(low) else None, high if math.isfinite(high) else None, abs(credibility)
    )
