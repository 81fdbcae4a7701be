"""The factor s on every σ and the tolerance τ of the impedances, as variance components.

They maximize the restricted likelihood of the accepted readings. For each of the two groups of
rows, that holds when its sum of squares equals its redundancy (Helmert). The steps there are
Newton's on the average information matrix (Gilmour, Thompson and Cullis, Biometrics 51(4), 1995).
"""

import math

import numpy as np

from dse.areas.bad_data.thresholds import REJECT_AT
from dse.areas.model.noise import SIZE_CLASSES
from dse.areas.refinement.descent import approach
from dse.arrays import Floats
from dse.coordinator.model.fitting import Fitting
from dse.protocol import model
from dse.protocol.by_area import summed
from dse.protocol.model import Misfit, Noise, Origin
from dse.protocol.wire import EMPTY
from dse.settings import Settings

# Standard deviations of χ² from which a scan contradicts its noise: 1 sound scan in 30,000.
CONTRADICTION = 4.0
# With fewer redundant readings than this, a few bad ones cannot be told from a wrong σ.
LEAST_REDUNDANCY = 20
# Of the redundant readings. Gross errors do not reach it, and σ understated 2.5 times does.
MANY_REJECTED = 0.25
# The share and count of verdicts that one pass would change. Beyond both, σ is in doubt.
CHURN, LEAST_CHURN = 0.05, 200
MEDIAN_ERROR = 0.6745  # of a standard normal error's size
FIRST_TOLERANCE, MOST_TOLERANCE = 0.02, 0.25
SIGNIFICANT = 3.0  # standard errors by which a component must differ from the model as given
LARGEST_CHANGE = 9.0  # of a variance in one round
MAX_ROUNDS = 8


def given_noise(settings: Settings) -> Noise:
    scale, tolerance = settings.sigma_scale, settings.model.tolerance
    if not settings.refine:
        return Noise()
    return Noise(1.0 if scale == "auto" else scale, 0.0 if tolerance == "auto" else tolerance)


def noise_notices(found: Noise, given: Noise) -> list[str]:
    scale = (
        f"The readings scatter {found.scale:.3g} times as widely as their σ say. The estimate, its "
        "standard deviations and its verdicts use the wider σ. If your σ are right, check the unit "
        "and sign of every type. Set sigma_scale: 1 to keep σ as stated."
    )
    tolerance = (
        f"The branches' r and x appear to be off by about {found.tolerance:.1%}. The estimate, its "
        "standard deviations and its verdicts allow for that. Set model.tolerance: 0 to prevent it."
    )
    return [scale] * (found.scale != given.scale) + [tolerance] * (
        found.tolerance != given.tolerance
    )


def excess(misfit: Misfit) -> float:
    """χ² less its expected value."""
    return misfit.meter_squares + misfit.law_squares - _freedom(misfit)


def contradicts(misfit: Misfit, either_way: bool = False) -> bool:
    freedom = _freedom(misfit)
    if freedom + misfit.rejected < LEAST_REDUNDANCY:
        return False
    off = abs(excess(misfit)) if either_way else excess(misfit)
    return _many_rejected(misfit) or off > CONTRADICTION * math.sqrt(2 * max(freedom, 1))


def settle_as_given(fitting: Fitting, settings: Settings) -> None:
    """Under σ that are far too small, verdicts settle slowly, and calibration undoes them."""
    limit = (
        max(CHURN * fitting.n_readings, LEAST_CHURN) if settings.sigma_scale == "auto" else math.inf
    )
    if not _many_rejected(fitting.settle(most_changes=limit)) and not fitting.converged:
        fitting.refit(fitting.noise, Origin.LATEST)


def calibrate(fitting: Fitting, settings: Settings) -> None:
    """From a fit with the noise as given, leave the areas with the likeliest noise and its fit."""
    is_free = np.array([settings.sigma_scale == "auto", settings.model.tolerance == "auto"])
    given, as_given = fitting.noise, fitting.misfit
    noise = Noise(given.scale, FIRST_TOLERANCE if is_free[1] else given.tolerance)
    if is_free[0] and (_many_rejected(as_given) or excess(as_given) > _freedom(as_given)):
        noise = Noise(_robust_scale(fitting), noise.tolerance)
    origin = Origin.START
    for _ in range(MAX_ROUNDS):
        fitting.refit(noise, origin)
        origin = Origin.LATEST
        change, error = _newton_step(fitting, is_free)
        factor = np.sqrt(np.clip(1 + change, 1 / LARGEST_CHANGE, LARGEST_CHANGE))
        scale, tolerance = noise.scale * factor[0], min(noise.tolerance * factor[1], MOST_TOLERANCE)
        if is_free[1] and 1 + change[1] < SIGNIFICANT * error[1]:
            tolerance, is_free[1] = 0.0, False
        elif is_free[0] and scale < 1:
            scale, is_free[0] = 1.0, False
        elif (np.abs(change) <= error).all():
            if not (is_free[0] and 1 - scale**-2 < SIGNIFICANT * error[0]):
                break
            scale, is_free[0] = 1.0, False
        noise = Noise(float(scale), float(tolerance))
    # A larger σ can also swallow gross errors. It has to be the likelier account.
    found = fitting.misfit
    occam = 2 * found.meter_redundancy * math.log(fitting.noise.scale / given.scale)
    if fitting.noise != given and found.loss + occam > as_given.loss - REJECT_AT**2:
        fitting.refit(given, Origin.START)


def _robust_scale(fitting: Fitting) -> float:
    """From the median residual of a Huber fit, among those that the fit cannot make zero."""
    scale = 1.0
    fitting.restart(Noise(), Origin.START)
    for _ in range(MAX_ROUNDS):
        with fitting.newton.as_one_round():
            approach(fitting.newton, fitting.n_readings)
        spread = summed(fitting.team.ask(model.SPREAD))
        middle = np.searchsorted(
            np.cumsum(spread.counts), (spread.counts.sum() + spread.n_unknowns) / 2
        )
        size = SIZE_CLASSES[min(int(middle), len(SIZE_CLASSES) - 1)] / MEDIAN_ERROR
        if size < 2:
            break
        scale *= float(size)
        fitting.restart(Noise(scale), Origin.START)
    return scale


def _newton_step(fitting: Fitting, is_free: Floats) -> tuple[Floats, Floats]:
    """The relative changes of s² and τ², and their standard errors."""
    misfit, team, laws = fitting.misfit, fitting.team, 0.0
    if fitting.noise.tolerance:
        response = fitting.newton.solver.solve(team.keep(model.LOAD_LAWS, EMPTY))
        laws = summed(team.scatter(model.INFORM, response)).value
    cross = misfit.law_squares - laws
    information = np.array([[misfit.meter_squares - cross, cross], [cross, laws]])
    score = (
        misfit.meter_squares - misfit.meter_redundancy,
        misfit.law_squares - misfit.law_redundancy,
    )
    free = np.ix_(is_free, is_free)
    inverse = np.zeros((2, 2))
    inverse[free] = np.linalg.inv(information[free] + 1e-6 * np.eye(is_free.sum()))
    return inverse @ score, np.sqrt(2 * np.abs(np.diag(inverse)))


def _freedom(misfit: Misfit) -> float:
    return misfit.meter_redundancy + misfit.law_redundancy


def _many_rejected(misfit: Misfit) -> bool:
    return misfit.rejected > MANY_REJECTED * (misfit.rejected + _freedom(misfit))
