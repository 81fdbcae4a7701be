"""The test of a suspected unit or sign: undo it, fit the scan again, and see whether it fits."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dse.grid.readings import Kind, Readings
from dse.results import suspicions
from dse.results.mistakes import Mistake, Unit
from dse.results.refit import CAP, Refit, refit
from dse.results.rejections import CLEAR, FEWEST, mostly_rejected
from dse.results.solved import SolvedScan

_EVIDENCE = 2 * CAP  # a change must gain more than two gross errors could
_TIE = CAP / 2  # changes whose losses are closer than this cannot be told apart
_MOST_MISTAKES = 4  # one each in the voltages, powers, currents and angles
# A large reading ÷ its σ: for a voltmeter, for other meters, and at the least, since noise alone
# gives 1.15.
_USUAL_VOLTMETER, _USUAL_METER, _LEAST = 300.0, 30.0, 0.3


@dataclass(frozen=True, eq=False)
class Finding:
    mistakes: list[Mistake]  # undoing them all makes the scan fit; none if nothing does
    alternative: Mistake | None  # a change that would fit as well, in place of a lone mistake
    as_read: Refit


class _Trial(NamedTuple):
    mistake: Mistake
    fit: Refit
    loss: float  # to be compared with the loss before the change


def confirm(scan: SolvedScan, exact: Readings, suspected: list[Mistake]) -> Finding:
    """Undo the mistake that gains most, and look again, since one can hide another."""
    as_read = fit = refit(scan, exact)
    mistakes: list[Mistake] = []
    alternative = None
    if not _fits(fit):  # a wider σ or tolerance may have hidden these rejections
        suspected = [*suspected, *suspicions.behind_rejections(fit.scan, _failing(fit))]
    while len(mistakes) < _MOST_MISTAKES:
        best = _best(fit, exact, _besides(mistakes, suspected), [])
        if not _fits(best[0].fit if best else fit):
            usual = [m for m in suspicions.usual_mistakes(fit.scan) if m not in suspected]
            best = _best(fit, exact, _besides(mistakes, usual), best)
        if not best:
            break
        alternative = best[1].mistake if best[1:] and not mistakes else None
        mistakes.append(best[0].mistake)
        fit = best[0].fit
        suspected = [*suspicions.contradictions(fit.scan)]
        if not _fits(fit):
            suspected += suspicions.behind_rejections(fit.scan, _failing(fit))
    return Finding(mistakes, alternative, as_read) if _fits(fit) else Finding([], None, as_read)


def _besides(found: list[Mistake], suspected: list[Mistake]) -> list[Mistake]:
    """A type has one wrong unit at most, and one wrong sign."""

    def clash(one: Mistake, other: Mistake) -> bool:
        twice = max(one.factor, other.factor) < 0 or Unit.AS_STATED not in (one.unit, other.unit)
        return twice and not set(one.kinds).isdisjoint(other.kinds)

    return [one for one in suspected if not any(clash(one, other) for other in found)]


def _best(
    before: Refit, exact: Readings, suspected: Iterable[Mistake], best: list[_Trial]
) -> list[_Trial]:
    """The best of the changes that gain clearly, and its ties, in the order of the suspicions."""
    for mistake in dict.fromkeys(suspected):
        trial = _try(before, exact, mistake)
        if trial and trial.loss < before.loss - _EVIDENCE:
            least = min(other.loss for other in (*best, trial))
            best = [other for other in (*best, trial) if other.loss < least + _TIE]
    return best


def _try(before: Refit, exact: Readings, mistake: Mistake) -> _Trial | None:
    """σ may share the wrong unit or not, so a change of unit has a wide σ and a narrow one."""
    scan = before.scan

    def fitted(variant: Mistake) -> _Trial:
        fit = refit(variant.undone(scan), exact)
        return _Trial(variant, fit, fit.loss)

    factors = np.abs(mistake.factors(scan))
    rows = (factors != 1) & (scan.readings.sigma > 0) & (scan.readings.value != 0)
    if not rows.any():
        return fitted(mistake)
    factor = float(np.median(factors[rows]))
    wide, narrow = (replace(mistake, with_sigma=it) for it in (factor > 1, factor < 1))
    # The upper quartile of |value| ÷ σ with the wide σ.
    size = np.quantile(np.abs(scan.readings.value[rows]) / scan.readings.sigma[rows], 0.75)
    size *= min(factor, 1)
    # Readings that vanish beside their σ fit anything, so only the narrow σ can prove the change.
    if size < _LEAST and factor < 1:
        return fitted(narrow)
    loose = fitted(wide)
    usual = _USUAL_VOLTMETER if mistake.kinds == (Kind.VM,) else _USUAL_METER
    is_vague = size < CLEAR and factor > 1
    is_usual = size * np.sqrt(max(factor, 1 / factor)) > usual
    if loose.loss > before.loss - _EVIDENCE or (is_usual and not is_vague):
        return loose
    tight = fitted(narrow)
    if set(_failing(tight.fit)) <= set(() if is_vague else _failing(loose.fit)):
        return tight._replace(loss=loose.loss)
    return None if is_vague else loose


def _fits(fit: Refit) -> bool:
    return fit.is_live and not _failing(fit)


def _failing(fit: Refit) -> list[Kind]:
    """The types with more rejections than scattered bad data would give them."""
    kind = fit.scan.readings.kind
    lost, total = (np.bincount(k, minlength=len(Kind)) for k in (kind[fit.scan.set_aside], kind))
    often, mostly = (lost >= FEWEST) & (3 * lost > total), mostly_rejected(fit.scan)
    return [kind for kind in Kind if often[kind] or kind in mostly]
