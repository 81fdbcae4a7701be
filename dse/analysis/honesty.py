"""Whether an estimate of simulated data says rightly what it knows: its verdicts and findings."""

import numpy as np

from dse.arrays import Bools
from dse.grid.findings import Verdict
from dse.grid.network import Network
from dse.grid.simulate import Scan
from dse.records import BusStatus, Estimate, MeterStatus

WRONG = 6.0  # standard deviations
# Rounding, on noiseless data and at a bus whose angle is the reference.
LEAST_STD = 1e-7


def wrong_buses(network: Network, scan: Scan, estimate: Estimate) -> Bools:
    """Those whose magnitude or angle is far from the truth, by their own standard deviations.

    Each island's common rotation, the median angle error, is removed first. A reference bus, whose
    angle is given and has no standard deviation, is judged by its magnitude.
    """
    truth = scan.state[: network.n_buses]
    turn = np.angle(estimate.voltage / truth)
    for island in np.unique(network.island[np.isfinite(turn)]):
        inside = network.island == island
        turn[inside] -= np.nanmedian(turn[inside])
    off = np.abs(np.abs(estimate.voltage) - np.abs(truth))
    wrong = off > WRONG * np.maximum(estimate.vm_std, LEAST_STD)
    return wrong | (np.abs(turn) > WRONG * np.maximum(estimate.va_std, LEAST_STD)) & (
        estimate.va_std > 0
    )


def score_verdicts(network: Network, scan: Scan, estimate: Estimate) -> dict[str, float | None]:
    is_ok = estimate.bus_status == BusStatus.OK
    off = np.abs(estimate.voltage[is_ok]) - np.abs(scan.state[: network.n_buses][is_ok])
    deviations = off / np.maximum(estimate.vm_std[is_ok], LEAST_STD)
    blamed = estimate.meter_status[: len(scan.bad)][~scan.bad] == MeterStatus.BAD
    estimated = np.count_nonzero(estimate.bus_status <= BusStatus.UNCERTAIN)
    return {
        "ok_share": is_ok.sum() / estimated if estimated else None,
        "wrong_ok_buses": int(np.count_nonzero(is_ok & wrong_buses(network, scan, estimate))),
        "error_over_std": float(np.sqrt(np.mean(deviations**2))) if is_ok.any() else None,
        "sound_meters_bad": float(blamed.mean()) if len(blamed) else None,
    }


def score_findings(scan: Scan, estimate: Estimate) -> dict[str, int]:
    """A finding names a true error if it has its place and its kind."""
    true = {error.key for error in scan.grid.errors} if scan.grid else set()
    listed = [finding for finding in estimate.findings if finding.is_listed]
    corrected = {finding.key for finding in listed if finding.verdict == Verdict.CORRECTED}
    suspected = {finding.key for finding in listed} - corrected
    return {
        "true_model_errors": len(true),
        "named_model_errors": len(true & (corrected | suspected)),
        "corrected_model_errors": len(true & corrected),
        "false_corrections": len(corrected - true),
        "false_suspicions": len(suspected - true),
    }
