"""The accuracy figures of the default settings, each beside its target.

    python -m benchmarks.accuracy [NAME ...] [--seeds N] [--case CASE]

With no name it runs them all. It exits 1 if a target is missed. Metering is full unless stated, and
an error ratio is to the oracle's error on the same draw.
"""

import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks import process
from benchmarks.sections import by_name, section_parser
from benchmarks.tables import Figure, report
from dse.analysis.scoring import bus_errors, rms, score
from dse.errors import DseError
from dse.formats.networks.load import case_files, load_network
from dse.grid.network import Network
from dse.grid.simulate import Scan, SimulatedSeries, simulate
from dse.grid.simulation import BadData, Series, Simulation, TrueState
from dse.records import BusStatus, Estimate, Outcome
from dse.runs.session import Session
from dse.settings import AdmmSettings, Settings

LARGEST_SWEPT = 13_659
# A case is not transmission if all its buses are below the first, or most are below the second.
DISTRIBUTION_KV, LOW_VOLTAGE_KV = 60, 1
LOST = 0.05
GROSS = Simulation(bad_data=BadData(0.05))


@dataclass(frozen=True)
class Options:
    """What the command line puts in place of each benchmark's own case and number of seeds."""

    case: str | None
    seed_count: int | None

    def network(self, case: str) -> Network:
        return load_network(self.case or case)

    def seeds(self, count: int) -> range:
        return range(1, 1 + (self.seed_count or count))


def main_job(options: Options) -> Iterator[Figure]:
    """PEGASE 9241 in 16 areas with 5% gross errors: medians of five seeds."""
    runs = _runs(options.network("case9241pegase"), GROSS, Settings(areas=16), options.seeds(5))
    yield Figure("Error ratio", runs.error_ratio.median(), "≤", 1.2)
    yield Figure("Error ratio, worst seed", runs.error_ratio.max())
    yield Figure("Error ratio, best 99% of buses", runs.error_ratio_99.median(), "≤", 1.05)
    yield Figure("Precision", runs.precision.median(), "≥", 0.99)
    yield Figure("Recall", runs.recall.median(), "≥", 0.99)
    yield Figure("Boundary mismatch, worst seed", runs.boundary_mismatch.max(), "≤", 1e-8)
    yield _unsound(runs)


def conic_only(options: Options) -> Iterator[Figure]:
    """Unrefined, in 8 areas, on clean data, with admm.tolerance 1e-4: five seeds."""
    for method, case in (("socp", "case1354pegase"), ("sdp", "case300")):
        settings = Settings(areas=8, method=method, refine=False, admm=AdmmSettings(tolerance=1e-4))
        network = options.network(case)
        runs, name = (
            _runs(network, Simulation(), settings, options.seeds(5)),
            f"{method} on {network.name}",
        )
        yield Figure(f"{name}: error ratio, median", runs.error_ratio.median(), "≤", 1.25)
        yield Figure(f"{name}: error ratio, worst seed", runs.error_ratio.max())
        yield _unsound(runs)


def large_sdp(options: Options) -> Iterator[Figure]:
    """sdp on PEGASE 9241 in 16 areas with 5% gross errors: one seed."""
    settings = Settings(areas=16, method="sdp")
    runs = _runs(options.network("case9241pegase"), GROSS, settings, options.seeds(1))
    yield Figure("Error ratio, best 99% of buses", runs.error_ratio_99.median())
    yield _unsound(runs)


def large_angles(options: Options) -> Iterator[Figure]:
    """IEEE 30 in 3 areas, angles uniform in ±90°, |V| and from-end flows only: 100 seeds."""
    spec = Simulation(meters=("vm", "p_from", "q_from"), state=TrueState("uniform", angle=90))
    runs = _runs(options.network("case_ieee30"), spec, Settings(areas=3), options.seeds(100))
    yield Figure(f"Runs lost, of {len(runs)}", np.sum(~(runs.error <= LOST)), "≤", 0)
    yield Figure("Largest error, p.u.", runs.error.max())
    yield _unsound(runs)


def area_count(options: Options) -> Iterator[Figure]:
    """Clean PEGASE 1354 in 2 to 32 areas against 1: the worst of three seeds."""
    network = options.network("case1354pegase")
    scans = [simulate(network, Simulation(seed=seed)) for seed in options.seeds(3)]
    whole = [estimate for _, estimate, _ in _solved(network, scans, Settings(areas=1))]
    for count in (2, 4, 8, 16, 32):
        split = _solved(network, scans, Settings(areas=count))
        shifts = [
            rms(estimate.voltage - one.voltage) / score(network, scan, one)["oracle_error"]
            for (scan, estimate, _), one in zip(split, whole, strict=True)
        ]
        yield Figure(f"{count} areas: RMS change ÷ the oracle's error", max(shifts), "<", 0.1)


def rank_count(options: Options) -> Iterator[Figure]:
    """The bundled PEGASE 1354 scenario under mpirun against one process."""
    voltages = {}
    for ranks in (1, 2, 5):
        with TemporaryDirectory() as folder:
            command = [process.BIN / "dse", "run", "case1354.yaml", "--out", folder]
            command += ["--set", f"network={options.case}"] if options.case else []
            if (done := process.run(command, ranks, time_limit=600)).code not in (0, 3):
                sys.exit(f"dse run failed on {ranks} ranks: {done.last_words}")
            buses = pd.read_csv(Path(folder, "buses.csv"))
        voltages[ranks] = buses.vm * np.exp(1j * np.radians(buses.va_deg))
        if ranks > 1:
            change = (voltages[ranks] - voltages[1]).abs().max()
            yield Figure(f"{ranks} ranks: largest change, p.u.", change, "≤", 1e-8)


def sweep(options: Options) -> Iterator[Figure]:
    """Every transmission case up to 13,659 buses, 3% gross errors: medians of three seeds."""
    spec, tables = Simulation(bad_data=BadData(0.03)), []
    for network in transmission_cases(options.case):
        areas = min(16, max(2, network.n_buses // 150))
        tables.append(_runs(network, spec, Settings(areas=areas), options.seeds(3)))
        ratios = tables[-1].error_ratio_99
        name = f"{network.name} in {areas} areas: error ratio, best 99% (worst {ratios.max():.2f})"
        yield Figure(name, ratios.median(), "≤", 1.1)
    if tables:
        yield _unsound(pd.concat(tables))


def laplace(options: Options) -> Iterator[Figure]:
    """PEGASE 1354 in 8 areas, 10% of power readings Laplacian (30 p.u.): five seeds."""
    spec = Simulation(bad_data=BadData(0.1, "laplace"))
    runs = _runs(options.network("case1354pegase"), spec, Settings(areas=8), options.seeds(5))
    yield Figure("Error ratio, best 99% of buses, median", runs.error_ratio_99.median(), "≤", 1.2)
    yield Figure("Error ratio, best 99% of buses, worst seed", runs.error_ratio_99.max())
    yield Figure("Error ratio, all buses, median", runs.error_ratio.median())
    yield _unsound(runs)


def trust(options: Options) -> Iterator[Figure]:
    """PEGASE 1354 in 8 areas with 8% gross errors: the buses of 20 seeds, pooled."""
    network, spec = options.network("case1354pegase"), Simulation(bad_data=BadData(0.08))
    scans = (simulate(network, replace(spec, seed=seed)) for seed in options.seeds(20))
    shares, magnitudes, angles = [], [], []
    for scan, estimate, _ in _solved(network, scans, Settings(areas=8)):
        ok = estimate.bus_status == BusStatus.OK
        found, truth = estimate.voltage, scan.state[: network.n_buses]
        shares.append(ok.sum() / network.energized.sum())
        magnitudes.append((np.abs(found) - np.abs(truth))[ok] / estimate.vm_std[ok])
        free = ok & (estimate.va_std > 0)
        angles.append(np.angle(found[free] / truth[free]) / estimate.va_std[free])
    magnitude, angle = np.concatenate(magnitudes), np.concatenate(angles)
    yield Figure("Share of buses that are ok, worst seed", min(shares), "≥", 0.98)
    yield Figure("Their RMS of error ÷ vm_std, which should be near 1", rms(magnitude))
    yield Figure("Their RMS of error ÷ va_std", rms(angle))
    yield Figure("Share of them beyond 6 vm_std", np.mean(np.abs(magnitude) > 6), "≤", 1 / 2000)
    yield Figure("Share of them beyond 6 va_std", np.mean(np.abs(angle) > 6))


def tracking(options: Options) -> Iterator[Figure]:
    """20 scans of PEGASE 1354 in 8 areas, with moving load and fresh 5% gross errors."""
    network, settings = options.network("case1354pegase"), Settings(areas=8)
    scans = list(
        SimulatedSeries(network, replace(GROSS, series=Series(len(options.seeds(20)) + 1)))
    )
    tracked = list(_solved(network, scans, settings, track=True))[1:]
    cold = list(_solved(network, scans[1:], settings))
    for name, share in (("all buses", 1.0), ("best 99% of buses", 0.99)):
        errors = [
            [rms(bus_errors(network, found.voltage, scan.state), share) for scan, found, _ in run]
            for run in (tracked, cold)
        ]
        ratios = np.divide(*errors)
        yield Figure(f"Tracked error ÷ cold, {name}, median", np.median(ratios), "≤", 1.01)
        yield Figure(f"Tracked error ÷ cold, {name}, worst scan", ratios.max())
    fallbacks = sum(outcome.figures["start"] != "tracked" for _, _, outcome in tracked)
    yield Figure(f"Scans that fell back to cold, of {len(tracked)}", fallbacks)


def _solved(
    network: Network, scans: Iterator[Scan] | list[Scan], settings: Settings, track: bool = False
) -> Iterator[tuple[Scan, Estimate, Outcome]]:
    session = Session(network, settings)
    for scan in scans:
        yield scan, *session.solve(scan.readings, track)


def _runs(network: Network, spec: Simulation, settings: Settings, seeds: range) -> pd.DataFrame:
    series = (simulate(network, replace(spec, seed=seed)) for seed in seeds)
    return pd.DataFrame(
        score(network, scan, estimate) | outcome.figures | {"converged": outcome.converged}
        for scan, estimate, outcome in _solved(network, series, settings)
    )


def _unsound(runs: pd.DataFrame) -> Figure:
    """The errors leave out buses with no estimate, so they mean little unless this is 0."""
    count = np.sum(~runs.converged | (runs.unscored_buses > 0))
    return Figure("Runs that did not converge or left a bus out", count, "≤", 0)


def transmission_cases(only: str | None = None) -> Iterator[Network]:
    for source in [only] if only else case_files():
        try:
            network = load_network(source)
            kv = network.base_kv
            is_feeder = 0 < kv.max() < DISTRIBUTION_KV or 0 < np.median(kv) < LOW_VOLTAGE_KV
            if network.n_buses <= LARGEST_SWEPT and not is_feeder:
                simulate(network, Simulation())
                yield network
        except DseError as error:
            print(f"Skipped {Path(source).stem}: {error}", file=sys.stderr)


BENCHMARKS = by_name(
    *(main_job, conic_only, large_sdp, large_angles, area_count, rank_count),
    *(sweep, laplace, trust, tracking),
)


def main() -> int:
    parser = section_parser(__doc__, BENCHMARKS)
    parser.add_argument("--seeds", type=int, help="in place of each one's number of seeds or scans")
    parser.add_argument("--case", help="in place of each one's network")
    args, missed = parser.parse_args(), False
    changes = [f"--{key} {vars(args)[key]}" for key in ("case", "seeds") if vars(args)[key]]
    for name in args.names or BENCHMARKS:
        with threadpool_limits(1):
            figures = list(BENCHMARKS[name](Options(args.case, args.seeds)))
        changed = f" Changed by {' '.join(changes)}." if changes else ""
        missed |= report(name, f"{BENCHMARKS[name].__doc__}{changed}", figures)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
