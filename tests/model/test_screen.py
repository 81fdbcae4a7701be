"""The screen's parts, held to the measurement function, to dense algebra and to trials."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from dse.areas.model.elements import Elements, Entry
from dse.areas.model.gain import Gain
from dse.areas.model.probing import Probing
from dse.areas.model.slopes import OperatingPoint
from dse.areas.model.stiffness import Stiffness
from dse.areas.model.symptoms import find_symptoms
from dse.areas.worker import AreaWorker
from dse.coordinator.model import search
from dse.coordinator.model.trials import Trials
from dse.coordinator.scan import Coordinator
from dse.grid.findings import Parameter
from dse.grid.model import build_model
from dse.grid.readings import Kind, Readings
from dse.grid.simulate import SimulatedSeries
from dse.grid.simulation import BadData, ModelErrors, Simulation
from dse.partition.area import Area
from dse.partition.live import LivePart
from dse.protocol.model import SymptomLoads
from dse.settings import ModelSettings, Settings
from dse.transport.local import LocalTeam
from tests.coordinator.scans import case, scan_of, solve, with_errors
from tests.model.grids import CASE, LINE, SHUNT_BUS, TRANSFORMER, changed

N = len(Entry)
SCAN = scan_of(CASE)


def fitted(readings):
    """The elements and the verdicts of the whole case, as one area."""
    area = Area("1", CASE, CASE.n_buses, np.full(CASE.n_buses, -1))
    settings = Settings(method="lav", sigma_scale=1, model=ModelSettings("ignore", 0))
    worker = AreaWorker(area, settings)
    worker.load(readings)
    Coordinator(LocalTeam([worker]), settings, lambda _: None).solve()
    verdicts = worker.estimator.verdicts
    return Elements(LivePart.of(area), verdicts.fit), verdicts


def dense_a(point):
    slopes = point.slopes()
    a = np.zeros((point.elements.count, len(point.fit.sigma), N))
    a[np.repeat(slopes.element, np.diff(slopes.start)), slopes.row] = slopes.slope
    return a


def dense_hat(fit):
    system = fit.system
    h = np.array([system.times(unit) for unit in np.eye(system.shape[1])]).T / fit.sigma[:, None]
    return h @ np.linalg.solve(h.T * (fit.weights * fit.sigma**2) @ h, h.T)


def probed(readings):
    elements, verdicts = fitted(readings)
    fit, residual, none = verdicts.fit, verdicts.residual(), np.zeros(CASE.n_branches, bool)
    symptoms = find_symptoms(elements, fit, residual, verdicts.leverage, none)
    probing, own = Probing(OperatingPoint(elements, fit), symptoms, residual), symptoms.rows
    sides = probing.load(
        SymptomLoads(np.arange(len(own)), residual[own] / symptoms.spread, own < 0)
    )
    probing.total(probing.respond(sides))
    return probing, symptoms, residual


@pytest.mark.parametrize(
    ("entry", "branch", "factors"),
    [
        (Entry.RATIO, TRANSFORMER, {"tap": 1}),
        (Entry.SHIFT, TRANSFORMER, {"tap": 1j}),
        (Entry.CHARGING, LINE, {"shunt_from": 1, "shunt_to": 1}),
    ],
)
def test_slopes_are_the_measurement_functions_derivatives(entry, branch, factors):
    kind = np.repeat(np.arange(Kind.IM_FROM, Kind.IA_TO + 1), 2)
    element = np.tile([LINE, TRANSFORMER], 4)
    currents = build_model(CASE, kind, element).values(SCAN.state)
    elements, verdicts = fitted(SCAN.readings + Readings(kind, element, currents, np.full(8, 0.01)))
    fit, other, step = verdicts.fit, CASE, 1e-7
    for column, factor in factors.items():
        other = changed(other, column, branch, getattr(CASE, column)[branch] * (1 + step * factor))
    rows = fit.equations.rows
    before, after = (
        build_model(n, rows.kind, rows.element).values(fit.state) for n in (CASE, other)
    )
    expected = (after - before) / step / fit.sigma
    found = dense_a(OperatingPoint(elements, fit))[branch, :, entry]
    # A current's slope leaves out the charging's share of it.
    currents = rows.kind >= Kind.IM_FROM
    assert np.allclose(found[~currents], expected[~currents], atol=1e-4 * np.abs(expected).max())
    assert np.allclose(found[currents], expected[currents], atol=0.02 * np.abs(expected).max())


def test_both_rounds_equal_the_dense_formulas():
    errors = {(kind, LINE): 0.3 * sign for kind, sign in ((Kind.P_FROM, 1), (Kind.P_TO, -1))}
    ends = CASE.from_bus[LINE], CASE.to_bus[LINE]
    errors |= {(Kind.P_INJ, ends[0]): 0.3, (Kind.P_INJ, ends[1]): -0.3}
    probing, symptoms, residual = probed(with_errors(SCAN.readings, errors))
    point, trust = probing.point, probing.trust
    a, leaves = dense_a(point), np.eye(len(trust)) - trust[:, None] * dense_hat(point.fit)
    s = a.transpose(0, 2, 1) @ (leaves * trust @ a)
    assert np.allclose(probing.g, np.einsum("eri,r->ei", a, leaves @ (trust * residual)), atol=1e-3)
    seen = s[:, 0, 0] > 1
    ratio = probing.s[seen, 0] / s[seen, 0, 0]
    assert 0.9 < ratio.mean() < 1.1 and np.mean((ratio > 0.5) & (ratio < 2)) > 0.9

    listed = np.array([LINE, TRANSFORMER, CASE.n_branches + SHUNT_BUS])
    stiffness = Stiffness(point, trust, listed)
    stiffness.measure(stiffness.load(np.arange(stiffness.n_loads)))
    exact = np.array([stiffness.s[k] for k in listed])
    assert np.allclose(exact, s[listed], rtol=1e-4, atol=1e-3)
    gain, places = probing.gain(listed, exact)
    assert sorted(places[0]) == list(range(len(symptoms.rows))) == [0, 1, 2, 3]
    t = (a[LINE].T @ leaves[:, symptoms.rows] / symptoms.spread).T
    assert np.allclose(gain.t[0], t[places[0]], atol=1e-4)


@pytest.mark.parametrize(
    ("bad", "expected"),
    [
        ([(Kind.P_FROM, LINE)], 0),  # the other end's meter fixes the flow
        ([(Kind.P_FROM, LINE), (Kind.P_TO, LINE)], 0),  # and so does the balance at either end
        ([(Kind.P_INJ, CASE.to_bus[LINE])], 0),
        ([(Kind.VM, CASE.to_bus[LINE])], 0),
        ([(Kind.Q_FROM, LINE), (Kind.Q_TO, LINE), (Kind.Q_INJ, CASE.to_bus[LINE])], 0),
        (
            [(Kind.Q_FROM, LINE), (Kind.Q_TO, LINE)]
            + [(Kind.Q_INJ, end[LINE]) for end in (CASE.from_bus, CASE.to_bus)],
            4,
        ),
    ],
)
def test_a_rejected_reading_is_a_symptom_unless_the_current_law_fixes_it(bad, expected):
    errors = {place: 0.6 + 0.4 * k for k, place in enumerate(bad)}
    probing, symptoms, _ = probed(with_errors(SCAN.readings, errors))
    assert np.count_nonzero(~probing.point.fit.accepted) == len(bad)
    assert len(symptoms.rows) == expected


@pytest.mark.parametrize("size", [1, 2])
def test_the_greedy_search_mostly_finds_the_best_set_of_symptoms(size):
    rng, count = np.random.default_rng(size), 200
    root, t = rng.normal(size=(count, size, size)), 10 * rng.normal(size=(count, 4, size))
    s, g = root @ root.transpose(0, 2, 1) + 0.1 * np.eye(size), rng.normal(size=(count, size))
    r = (t @ rng.normal(size=(count, size, 1)))[..., 0] + rng.normal(size=(count, 4))
    r[:, 2], r[:, 3], t[:, 3] = r[:, 2] + 50, np.inf, 0
    best, most = Gain(np.ones(count), g, s, r, t).best(), np.full(count, -np.inf)
    for taken in product([0, 1], repeat=3):
        turned = t[:, :3].transpose(0, 2, 1) * taken
        pull = g[..., None] + turned @ r[:, :3, None]
        fall = (pull * np.linalg.solve(s + turned @ t[:, :3], pull)).sum(axis=(1, 2))
        most = np.maximum(most, 1 + fall + (16 - r[:, :3] ** 2) @ taken)
    assert (best.gain < most + 1e-6).all() and np.isclose(best.gain, most).mean() > 0.9
    assert not best.explained[:, 3].any()


@pytest.mark.parametrize("areas", [1, 30])
def test_the_predicted_gain_is_what_a_trial_finds(areas, monkeypatch):
    """In 30 areas, most branches that are listed are ties, and their loads share columns."""
    trials, attempt = [], Trials.run
    monkeypatch.setattr(search, "MAX_SCREENS", 1)
    monkeypatch.setattr(Trials, "run", lambda *given: trials.append(attempt(*given)) or trials[-1])
    wrong = replace(CASE, tap=np.where(np.arange(186) == TRANSFORMER, 1.02, 1) * CASE.tap)
    solve(wrong, SCAN.readings, areas=areas)
    best = max(trials, key=lambda one: one.gain)
    assert best.gain > 40 and best.candidate.gain == pytest.approx(best.gain, rel=0.1)


def test_a_tap_is_listed_by_its_own_gain_where_no_series_flow_stands_in_for_it():
    """One of these five falls short of every floor with a free series flow."""
    spec = Simulation(bad_data=BadData(0.01), seed=203, model_errors=ModelErrors(taps=5))
    series = SimulatedSeries(case("case3120sp"), spec)
    estimate, _ = solve(series.network, series[0].readings, areas=4)
    assert [one.parameter for one in estimate.findings if one.is_correction] == [Parameter.TAP] * 5
