"""The voltmeters as a witness against the powers.

Powers that all share a wrong sign or unit still balance at every bus, so they agree with each other
and outvote the voltmeters. But they no longer explain how the voltage falls along the branches.
"""

from dataclasses import dataclass, replace

import numpy as np

from dse.arrays import Bools, Complexes, Floats, Ints
from dse.grid.readings import Kind
from dse.results.solved import SolvedScan
from dse.results.verdict import some

_CAP = 16.0  # in σ²; the most that one branch can count, so that gross errors do not decide
_EVIDENCE = 2 * _CAP  # how much better the corrected powers must fit
_DOMINANCE = 4.0  # and by what ratio the branches that they mend must outweigh those they spoil


@dataclass(frozen=True, eq=False)
class _Spans:
    """Branches with a voltmeter at both ends, each seen from the end whose power is known."""

    ends: Ints  # two rows of buses
    far: Floats  # |V| as metered, on the series side of the tap
    # With the near end's |V| as the real axis, the far end's voltage is idle − by_p − by_q.
    idle: Complexes
    by_p: Complexes
    by_q: Complexes
    noise: Floats

    def misfit(self, active: float, reactive: float) -> Floats:
        """Of the far voltmeter, in σ², with P and Q multiplied by these factors."""
        implied = np.abs(self.idle - active * self.by_p - reactive * self.by_q)
        return np.fmin(((implied - self.far) / self.noise) ** 2, _CAP)


def better_factors(scan: SolvedScan) -> tuple[float, float] | None:
    """Factors on all P and all Q with which the voltage drops fit clearly better, if any."""
    spans, base = _spans(scan), scan.network.base_mva
    as_read, best, most = spans.misfit(1, 1), None, _EVIDENCE
    for factors in ((-1, -1), (1, -1), (-1, 1), (base, base), (-base, -base)):
        gain = as_read - spans.misfit(*factors)
        if np.maximum(gain, 0).sum() <= -_DOMINANCE * np.minimum(gain, 0).sum():
            continue
        # One bad voltmeter spoils every branch at its bus, so the best bus is no evidence.
        at_one_bus = np.bincount(spans.ends.ravel(), np.tile(gain, 2)).max(initial=0)
        if (evidence := gain.sum() - at_one_bus) > most:
            best, most = factors, evidence
    return best


def drops_unexplained(scan: SolvedScan) -> bool:
    """Whether most branches' drops miss by more than their noise. By chance a third would."""
    misfit = _spans(scan).misfit(1, 1)
    return bool(2 * np.count_nonzero(misfit > 1) > len(misfit))


def transformer_advice(scan: SolvedScan) -> str:
    """Where to look if the voltmeters disagree across a transformer; otherwise ""."""
    names = [scan.names.branch(k, with_ends=True) for k in _doubtful_transformers(scan).tolist()]
    if not names:
        return ""
    return (
        f"The {scan.names.meter_type(Kind.VM)} readings disagree across {some(names)}. Check the "
        "tap position there, and the voltmeters on either side."
    )


def _doubtful_transformers(scan: SolvedScan) -> Ints:
    """Those across which the voltmeters' residuals jump, as a wrong ratio makes them."""
    network = scan.network
    near, far = network.from_bus, network.to_bus
    transforms = network.closed & (
        (network.tap != 1) | (network.base_kv[near] != network.base_kv[far])
    )
    zone = replace(network, in_service=network.closed & ~transforms).island
    vm, sigma = scan.metered(Kind.VM)
    misfit = (vm - np.abs(scan.estimate.voltage)) / np.where(sigma > 0, sigma, np.nan)
    known = np.flatnonzero(np.isfinite(misfit))
    # Each zone's median, so that one bad voltmeter does not speak for it.
    known = known[np.lexsort((misfit[known], zone[known]))]
    zones, first, count = np.unique(zone[known], return_index=True, return_counts=True)
    level = np.zeros(network.n_buses)
    level[zones] = (misfit[known[first + count // 2]] + misfit[known[first + (count - 1) // 2]]) / 2
    jump = np.where(transforms, level[zone[near]] - level[zone[far]], 0) ** 2
    return np.argsort(-jump, kind="stable")[: np.count_nonzero(jump > _CAP)]


def _spans(scan: SolvedScan) -> _Spans:
    network, estimate = scan.network, scan.estimate
    ends = np.stack([network.from_bus, network.to_bus])
    vm, vm_sigma = scan.metered(Kind.VM)
    inside = vm[ends] / np.stack([np.abs(network.tap), np.ones(network.n_branches)])
    sent, sent_sigma, has_sent = _power(scan, Kind.P_FROM, Kind.Q_FROM, estimate.flow_from)
    back, back_sigma, has_back = _power(scan, Kind.P_TO, Kind.Q_TO, estimate.flow_to)
    turned = has_back & ~has_sent
    near, far = np.where(turned, inside[::-1], inside)
    power = np.where(turned, back, sent)
    drop_sigma = np.abs(network.impedance) * np.where(turned, back_sigma, sent_sigma)
    noise = np.sqrt(np.sum(vm_sigma[ends] ** 2, axis=0) + drop_sigma**2)
    shunt = np.where(turned, network.shunt_to, network.shunt_from)
    known = network.closed & (near > 0.1) & (far > 0.1) & np.isfinite(power) & (noise > 0)
    rows = slice(None) if known.all() else np.flatnonzero(known)
    near, power, z = near[rows], power[rows], network.impedance[rows]
    by_p, by_q = z * (power.real / near), -1j * z * (power.imag / near)
    return _Spans(ends[:, rows], far[rows], near * (1 + z * shunt[rows]), by_p, by_q, noise[rows])


def _power(
    scan: SolvedScan, active: Kind, reactive: Kind, estimated: Complexes
) -> tuple[Complexes, Floats, Bools]:
    """One end's flow, its σ, and where it is metered. Elsewhere the estimate stands in."""
    (p, p_sigma), (q, q_sigma) = scan.metered(active), scan.metered(reactive)
    metered = np.isfinite(p + q)
    sigma = np.where(metered, np.maximum(p_sigma, q_sigma), 0)
    return np.where(metered, p + 1j * q, estimated), sigma, metered
