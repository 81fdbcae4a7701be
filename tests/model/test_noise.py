from dataclasses import replace

import numpy as np
import pytest

from dse.coordinator.model import noise
from dse.errors import InputError
from tests.model.grids import CASE, assert_sound, deviations, metered
from tests.results.meter_tables import solve


def inexact(spread):
    r, x = np.random.default_rng(7).normal(1, spread, (2, CASE.n_branches))
    return replace(CASE, impedance=r * CASE.impedance.real + 1j * x * CASE.impedance.imag)


@pytest.mark.parametrize("factor", [3, 100])
def test_an_understated_sigma_is_found_and_costs_no_accuracy(factor):
    table, voltage = metered(CASE)
    right = solve(CASE, table, areas=3)
    result = solve(CASE, table.assign(sigma=table.sigma / factor), areas=3)
    assert result.summary["sigma_scale"] == pytest.approx(factor, rel=0.08)
    assert "times as widely" in " ".join(result.summary["notices"])
    assert (np.abs(result.buses.vm - right.buses.vm) < 0.5 * right.buses.vm_std).all()
    np.testing.assert_allclose(result.buses.vm_std, right.buses.vm_std, rtol=0.1)
    assert_sound(result, voltage)


def test_a_given_factor_is_the_same_as_wider_sigma():
    table, _ = metered(CASE)
    scaled = solve(CASE, table.assign(sigma=table.sigma / 2), sigma_scale=2)
    columns = ["vm", "va_deg", "vm_std"]
    np.testing.assert_allclose(scaled.buses[columns], solve(CASE, table).buses[columns], atol=1e-7)


@pytest.mark.parametrize("tolerance", ["auto", 0.05])
@pytest.mark.parametrize("areas", [1, 4])
def test_inexact_impedances_widen_the_deviations_and_blame_no_meter(tolerance, areas):
    table, voltage = metered(CASE)
    result = solve(inexact(0.05), table, areas=areas, model={"tolerance": tolerance})
    assert result.summary["model"]["tolerance"] == pytest.approx(0.05, rel=0.3)
    assert result.summary["sigma_scale"] == 1 and result.model_errors.empty
    assert_sound(result, voltage)


def test_without_the_tolerance_the_same_scan_has_wrong_buses():
    table, voltage = metered(CASE)
    as_given = {"model": {"tolerance": 0, "errors": "ignore"}, "sigma_scale": 1}
    assert deviations(solve(inexact(0.05), table, **as_given), voltage).max() > 6


@pytest.mark.parametrize(
    ("settings", "mend"),
    [({"model": {"tolerance": 3}}, "0.03 for 3%"), ({"sigma_scale": 0}, "must be positive")],
)
def test_a_meaningless_setting_is_refused(settings, mend):
    with pytest.raises(InputError, match=mend):
        solve(CASE, metered(CASE)[0], **settings)


def test_a_fit_that_was_given_up_too_early_is_finished(monkeypatch):
    table, _ = metered(CASE, bad_share=0.1, meters=("vm", "p_inj", "q_inj", "p_from", "q_from"))
    usual = solve(CASE, table)
    monkeypatch.setattr(noise, "CHURN", 0)
    monkeypatch.setattr(noise, "LEAST_CHURN", 0)
    hasty = solve(CASE, table)
    assert list(hasty.convergence.stage) != list(usual.convergence.stage)
    assert hasty.status == usual.status
    assert (np.abs(hasty.buses.vm - usual.buses.vm) < 0.5 * usual.buses.vm_std).all()
