"""The χ² test of a fit's weighted sum of squared residuals."""

from scipy.special import chdtri

FALSE_ALARM = 0.05


def chi_squared_figures(statistic: float, freedom: int) -> dict[str, float | int | bool]:
    """The summary's entries. With no redundancy there is nothing that could fail."""
    threshold = float(chdtri(freedom, FALSE_ALARM)) if freedom else 0.0
    return {
        "chi_squared.statistic": float(statistic),
        "chi_squared.degrees_of_freedom": freedom,
        "chi_squared.threshold": threshold,
        "chi_squared.passed": bool(statistic <= threshold or not freedom),
    }
