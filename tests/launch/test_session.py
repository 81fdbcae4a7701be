import numpy as np
import pytest

from dse.errors import PeerError
from dse.formats.networks.load import load_network
from dse.formats.scenario.load import parse_settings
from dse.formats.scenario.schema import parse
from dse.grid.simulate import simulate
from dse.grid.simulation import Simulation
from dse.protocol.endpoint import Endpoint
from dse.runs.checkpoint import Checkpoint
from dse.runs.session import Session


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "sdp"}, {"method": "socp-cuts", "rank_penalty": False, "cuts.rounds": 1}],
    ids=["socp", "sdp", "socp-cuts"],
)
def test_a_solve_that_fell_back_goes_on_from_its_first_and_last_admm_round(options, tmp_path):
    network, settings = load_network("case14"), parse_settings({"areas": 2, **options})
    calm = simulate(network, Simulation()).readings
    wild = simulate(network, parse(Simulation, {"state": {"model": "uniform", "angle": 60}}))
    checkpoints = []

    def save(entry):
        if entry.stage == "admm":
            checkpoints.append(Checkpoint(tmp_path / str(len(checkpoints)), {}))
            checkpoints[-1].save(session.snapshot())

    session = Session(network, settings, progress=save)
    session.solve(calm)
    checkpoints.clear()
    expected, whole = session.solve(wild.readings, track=True)
    assert whole.figures["start"] == "fallback"

    for done in (1, len(checkpoints)):
        rounds = []
        resumed = Session(network, settings, progress=rounds.append)
        resumed.restore(checkpoints[done - 1].load())
        estimate, outcome = resumed.solve(wild.readings, track=True)
        assert sum(entry.stage == "admm" for entry in rounds) == len(checkpoints) - done
        assert (outcome.notices, len(outcome.rounds)) == (whole.notices, len(whole.rounds))
        np.testing.assert_allclose(estimate.voltage, expected.voltage, rtol=0, atol=1e-12)
        np.testing.assert_allclose(estimate.outlier, expected.outlier, rtol=0, atol=1e-9)


@pytest.mark.parametrize("step", ["admm.solve", "admm.finish", "recover.take", "fit.move"])
def test_an_area_refuses_a_request_that_numpy_would_broadcast(step, monkeypatch):
    network = load_network("case14")
    session = Session(network, parse_settings({"areas": 2}))
    answer = Endpoint.answer

    def shortened(endpoint, name, arrays, checks):
        if name == step:
            arrays = {k: a if k == "#" else a[:1] for k, a in arrays.items()}
        return answer(endpoint, name, arrays, checks)

    monkeypatch.setattr(Endpoint, "answer", shortened)
    with pytest.raises(PeerError, match=rf"{step}: the coordinator sent `\w+` in shape \(1,\)"):
        session.solve(simulate(network, Simulation()).readings)
