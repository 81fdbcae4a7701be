"""Wrong models and thin metering with the default settings, each figure beside its target.

    python -m benchmarks.control_room [NAME ...] [--seeds N] [--first-seed N] [--cases A B ...]

With no name it runs them all. It exits 1 if a target is missed. Metering is a control room's, with
1% gross errors, unless stated. An error ratio is to the oracle's, over the best 99% of buses.
"""

import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.accuracy import transmission_cases
from benchmarks.sections import by_name, section_parser
from benchmarks.tables import Figure, report
from dse.analysis.scoring import fit_oracle, score
from dse.formats.networks.load import load_network
from dse.grid.simulate import SimulatedSeries
from dse.grid.simulation import BadData, ModelErrors, Sigma, Simulation
from dse.runs.session import Session
from dse.settings import Settings

CASES = ("case1354pegase", "case_ACTIVSg2000", "case3120sp", "case6470rte")
AREAS = 4
SCANS = 300
FULL = Simulation(bad_data=BadData(0.01))
THIN = replace(
    FULL, metering="control_room", sigma=Sigma(flow=0.005, injection=0.005, relative=0.01)
)


@dataclass(frozen=True)
class Bench:
    cases: Sequence[str]
    seeds: range
    pool: Executor

    def runs(self, spec: Simulation, **errors: Any) -> pd.DataFrame:
        spec = replace(spec, model_errors=ModelErrors(**errors))
        jobs = [(case, replace(spec, seed=seed)) for case in self.cases for seed in self.seeds]
        return pd.DataFrame(self.pool.map(_run, jobs[::-1]))


def right_model(bench: Bench) -> Iterator[Figure]:
    """A right model."""
    runs = bench.runs(THIN)
    yield Figure("Share of buses ok, median", runs.ok_share.median(), "≥", 0.95)
    yield Figure("Share of buses ok, worst run", runs.ok_share.min(), "≥", 0.88)
    yield from (_error_ratio(runs), _wrong_ok(runs, 0.02), *_false_findings(runs))


def right_model_full(bench: Bench) -> Iterator[Figure]:
    """A right model, with full metering and 5% gross errors."""
    runs = bench.runs(replace(FULL, bad_data=BadData(0.05)))
    yield from (_wrong_ok(runs, 0.02), *_false_findings(runs))


def statuses(bench: Bench) -> Iterator[Figure]:
    """Six wrong statuses, half each way, on meshed branches of 20 to 300 MW."""
    runs = bench.runs(THIN, statuses=6)
    yield from _found(runs, 0.85, 0.8)
    yield from (*_false_findings(runs), _error_ratio(runs, 1.1), _wrong_ok(runs, 0.1))


def taps(bench: Bench) -> Iterator[Figure]:
    """Five taps 2.5% off, with full metering."""
    runs = bench.runs(FULL, taps=5)
    yield from (*_found(runs, 0.9), *_false_findings(runs), _wrong_ok(runs, 0.05))


def spread(bench: Bench) -> Iterator[Figure]:
    """Every r and x off by 3%."""
    for name, spec in (("Control room", THIN), ("Full", FULL)):
        runs = bench.runs(spec, spread=0.03)
        figures = (
            Figure("Tolerance found, median", runs["model.tolerance"].median()),
            _error_ratio(runs, 1.15),
            Figure("Sound meters called bad, %", 100 * runs.sound_meters_bad.mean(), "<", 0.1),
            Figure("Share of buses ok, median", runs.ok_share.median(), "≥", 0.9),
            Figure("RMS of error ÷ vm_std, median", runs.error_over_std.median(), "≥", 0.7),
            Figure("The same", runs.error_over_std.median(), "≤", 1.4),
            _wrong_ok(runs, 0.1),
        )
        yield from (replace(one, name=f"{name}: {one.name}") for one in figures)


def sigma(bench: Bench) -> Iterator[Figure]:
    """Every σ stated too small."""
    for factor in (3, 100):
        runs = bench.runs(replace(THIN, sigma=replace(THIN.sigma, understated=factor)))
        found = Figure("Factor found, median", runs.sigma_scale.median())
        for one in (found, _error_ratio(runs, 1.1), _wrong_ok(runs, 0.1)):
            yield replace(one, name=f"{factor} times: {one.name}")


def other_errors(bench: Bench) -> Iterator[Figure]:
    """Three of each other kind of model error, and meters with lasting faults. No targets."""
    for kind in ("taps", "shifts", "impedances", "shunts"):
        runs = bench.runs(THIN, **{kind: 3})
        for one in (*_found(runs), _false_findings(runs)[0], _error_ratio(runs), _wrong_ok(runs)):
            yield Figure(f"{kind}: {one.name}", one.value)
    for model in ("stuck", "reversed", "dead_station"):
        runs = bench.runs(replace(THIN, bad_data=BadData(0.01, model)))
        for one in (_false_findings(runs)[0], _error_ratio(runs), _wrong_ok(runs)):
            yield Figure(f"{model}: {one.name}", one.value)


def convergence(bench: Bench) -> Iterator[Figure]:
    """300 scans, dealt out over the transmission cases of up to 13,659 buses."""
    cases = [network.name for network in transmission_cases()]
    seeds = (bench.seeds.start + k // len(cases) for k in range(SCANS))
    jobs = [(cases[k % len(cases)], replace(THIN, seed=seed)) for k, seed in enumerate(seeds)]
    converged = list(bench.pool.map(_converges, jobs))
    yield Figure("Share that converged", sum(converged) / SCANS, "≥", 0.995)


_load = cache(load_network)


def _solved(case: str, spec: Simulation) -> tuple[Any, ...]:
    threadpool_limits(1)
    series = SimulatedSeries(_load(case), spec)
    network, scan = series.network, series[0]
    held = "auto" if spec.metering == "control_room" else "none"
    areas = min(AREAS, 1 + network.n_buses // 30)
    session = Session(network, Settings(areas=areas, zero_injection=held))
    return session, scan, *session.solve(scan.readings)


def _converges(job: tuple[str, Simulation]) -> bool:
    converged = _solved(*job)[-1].converged
    if not converged:
        print(f"{job[0]}, seed {job[1].seed}, did not converge.", file=sys.stderr)
    return converged


def _run(job: tuple[str, Simulation]) -> dict[str, Any]:
    session, scan, estimate, outcome = _solved(*job)
    oracle = fit_oracle(session.network, scan, session.zero_injections)
    scores = score(session.network, scan, estimate, oracle)
    shown = (
        "ok_share",
        "wrong_ok_buses",
        "named_model_errors",
        "false_corrections",
        "error_ratio_99",
    )
    print(job[0], job[1].seed, *(f"{key} {scores[key]:.3g}" for key in shown), file=sys.stderr)
    return scores | outcome.figures | {"buses": session.network.n_buses}


def _figure(name: str, value: float, relation: str, target: float | None) -> Figure:
    return Figure(name, value) if target is None else Figure(name, value, relation, target)


def _error_ratio(runs: pd.DataFrame, target: float | None = None) -> Figure:
    name = f"Error ratio, median (worst {runs.error_ratio_99.max():.2f})"
    return _figure(name, runs.error_ratio_99.median(), "≤", target)


def _wrong_ok(runs: pd.DataFrame, target: float | None = None) -> Figure:
    share = runs.wrong_ok_buses.sum() / runs.buses.sum()
    return _figure("Wrong ok buses, %", 100 * share, "<", target)


def _found(
    runs: pd.DataFrame, named: float | None = None, corrected: float | None = None
) -> Iterator[Figure]:
    count = runs.true_model_errors.sum()
    yield _figure(f"Share named, of {count}", runs.named_model_errors.sum() / count, "≥", named)
    yield _figure("Share corrected", runs.corrected_model_errors.sum() / count, "≥", corrected)


def _false_findings(runs: pd.DataFrame) -> tuple[Figure, Figure]:
    return (
        Figure("False corrections a run", runs.false_corrections.mean(), "≤", 0.2),
        Figure("False suspicions a run", runs.false_suspicions.mean()),
    )


BENCHMARKS = by_name(
    *(right_model, right_model_full, statuses, taps),
    *(spread, sigma, other_errors, convergence),
)


def main() -> int:
    parser = section_parser(__doc__, BENCHMARKS)
    parser.add_argument("--cases", nargs="+", default=CASES)
    parser.add_argument("--seeds", type=int, default=4, help="for each case")
    parser.add_argument("--first-seed", type=int, default=201)
    parser.add_argument("--processes", type=int, help="by default, one for each core")
    args, missed = parser.parse_args(), False
    with ProcessPoolExecutor(args.processes) as pool:
        bench = Bench(args.cases, range(args.first_seed, args.first_seed + args.seeds), pool)
        for name in args.names or BENCHMARKS:
            figures = list(BENCHMARKS[name](bench))
            missed |= report(name, f"{BENCHMARKS[name].__doc__}", figures)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
