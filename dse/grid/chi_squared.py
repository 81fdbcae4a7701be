"""The χ² test of a fit's weighted sum of squared residuals."""

import math

import numpy as np

FALSE_ALARM = 0.05
_NORMAL_LIMIT = 1.6448536269514722  # which a standard normal error exceeds that often


def chi_squared_figures(statistic: float, freedom: int) -> dict[str, float | int | bool]:
    """The summary's entries. With no redundancy there is nothing that could fail."""
    threshold = _limit(freedom) if freedom else 0.0
    return {
        "chi_squared.statistic": float(statistic),
        "chi_squared.degrees_of_freedom": freedom,
        "chi_squared.threshold": threshold,
        "chi_squared.passed": bool(statistic <= threshold or not freedom),
    }


def _limit(freedom: int) -> float:
    """`scipy.special.chdtri(freedom, FALSE_ALARM)`, whose import would be a tenth of a run's start.

    Newton's method, from Wilson and Hilferty's approximation, on the distribution function
    P(a, x) = xᵃ e⁻ˣ / Γ(a) · Σₙ xⁿ / (a (a + 1) … (a + n)), with a = freedom / 2 and x = χ² / 2.
    """
    a = freedom / 2
    x = a * (1 - 1 / (9 * a) + _NORMAL_LIMIT / (3 * math.sqrt(a))) ** 3
    if a > 1e6:  # the approximation is by now closer than rounding lets the series come
        return 2 * x
    divisors = a + np.arange(50 + 12 * math.sqrt(a))  # later terms are under 1e-20 of the sum
    for _ in range(4):
        density = math.exp((a - 1) * math.log(x) - x - math.lgamma(a))
        x -= float(np.cumprod(x / divisors).sum()) - (1 - FALSE_ALARM) / density
    return 2 * x
