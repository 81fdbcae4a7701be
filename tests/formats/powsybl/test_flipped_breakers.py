import numpy as np
import pandas as pd
import pypowsybl as pp
import pytest

import dse
from tests.formats.powsybl.models import double_busbar, saved, solved, terminals

FOUR = pp.network.create_four_substations_node_breaker_network


def scada(truth):
    """P, Q and |V| at every terminal. One that is switched off has no power."""
    rows = []
    for id, side, power, kv in terminals(truth):
        power = 100 * power if np.isfinite(kv) else 0j
        rows += [("p", id, side, power.real, 1, "MW"), ("q", id, side, power.imag, 1, "Mvar")]
        rows += [("v", id, side, abs(kv), "0.5%", "kV")]
    return pd.DataFrame(rows, columns=["type", "element", "side", "value", "sigma", "unit"])


@pytest.mark.parametrize(
    ("build", "breaker", "is_open"),
    [
        *((double_busbar, id, is_open) for id in ("C_B", "L1_B") for is_open in (False, True)),
        (double_busbar, "TOWN_B", False),
        (FOUR, "S1VL2_COUPLER", False),
        (FOUR, "S1VL2_TWT_BREAKER", False),  # the model has all beyond it dead
        (FOUR, "S3VL1_LINES3S4_BREAKER", False),
    ],
)
def test_a_flipped_breaker_is_named_by_its_id(build, breaker, is_open, tmp_path):
    truth, model = build(), build()
    truth.update_switches(id=breaker, open=is_open)
    model.update_switches(id=breaker, open=not is_open)
    network = dse.load_network(saved(model, tmp_path, "XIIDM"))
    readings = dse.read_measurements(scada(solved(truth)), network)
    result = dse.estimate(network, readings, zero_injection="auto")
    (finding,) = result.summary["model"]["findings"]
    assert breaker in finding["place"] and finding["verdict"] == "corrected"
    assert result.model_errors.estimated[0] == ("open" if is_open else "closed")
    assert set(result.buses.status) == {"ok"}
