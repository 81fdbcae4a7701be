"""The declarations, the codec that enforces them, and the privacy table that is made from them."""

from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules
from typing import Annotated

import numpy as np
import pytest

from dse import protocol
from dse.areas import estimator
from dse.areas.estimator import STARTING_METHODS
from dse.areas.worker import HANDLERS, AreaWorker
from dse.coordinator import scan as coordinator
from dse.errors import InputError, PeerError
from dse.federation.site import UtilitySite
from dse.partition.partitioner import partition
from dse.protocol import federation, pooled, refinement, scan
from dse.protocol.boundary import BoundaryValues
from dse.protocol.order import ESTIMATOR
from dse.protocol.refinement import Loss
from dse.protocol.step import Stage, Step, handler_table
from dse.protocol.wire import Codec, MalformedError, Message, Size, Text, Wire
from dse.runs.pooled import PooledSite
from dse.settings import BASELINE_METHODS, Method, Settings
from dse.transport.local import LocalTeam
from tests.coordinator.scans import case, scan_of


@dataclass(frozen=True)
class Sample(Message):
    count: int
    loss: Loss
    rows: Annotated[np.ndarray, Wire("n", 2, dtype=int)]
    phasors: Annotated[np.ndarray, Wire("n", dtype=complex)]
    step: Annotated[np.ndarray | None, Wire(Size.BOUNDARY, optional=True)]
    note: Text


SAMPLE = Sample(3, Loss.SQUARES, np.array([[1, -2]]), np.array([1 + 2j]), np.ones(4), {"é": 2**62})


def codec():
    """It knows of two shared entries."""
    end = Codec()
    end.encode(scan.Survey(np.zeros((2, 3)), np.zeros(2), 1))
    return end


def test_a_message_crosses_unchanged_as_arrays():
    arrays = codec().encode(SAMPLE)
    assert {array.dtype.name for array in arrays.values()} == {
        "float64",
        "int64",
        "complex128",
        "uint8",
    }
    crossed = codec().decode(Sample, arrays)
    np.testing.assert_equal(vars(crossed), vars(SAMPLE))
    assert crossed.loss is Loss.SQUARES and crossed.rows.dtype == int
    del arrays["step"]
    assert codec().decode(Sample, arrays).step is None


@pytest.mark.parametrize(
    ("name", "array", "words"),
    [
        ("step", np.ones(1), r"`step` in shape \(1,\) instead of \(4,\)"),
        ("step", np.array([1, np.inf, -np.inf, 1]), "not finite in `step`"),
        ("step", np.ones(4, np.int8), "`step`"),
        ("phasors", np.ones(2, complex), r"instead of \(1,\)"),
        ("phasors", np.array([complex(0, np.inf)]), "not finite in `phasors`"),
        ("rows", np.array([[0.5, 1]]), "not of type int"),
        ("rows", None, "no `rows`"),
        ("#", np.array([3.0, 9.0]), "9 for `loss`"),
        ("#", np.array([3.5, 1.0]), "3.5 for `count`"),
        ("#", np.array([np.nan, 1.0]), "not finite in `count`"),
        ("#", np.array([3.0]), "the numbers count, loss"),
        ("note", np.frombuffer(b"{", np.uint8), "no readable `note`"),
        ("extra", np.ones(1), "does not declare"),
    ],
)
@pytest.mark.filterwarnings("ignore:invalid value")
def test_whatever_is_not_declared_is_refused(name, array, words):
    arrays = codec().encode(SAMPLE) | {name: array}
    with pytest.raises(MalformedError, match=words):
        codec().decode(Sample, {key: own for key, own in arrays.items() if own is not None})


def test_every_declared_step_has_one_place_in_an_order_and_one_handler():
    modules = [import_module(f"dse.protocol.{m.name}") for m in iter_modules(protocol.__path__)]
    declared = {step for m in modules for step in vars(m).values() if type(step) is Step}
    assert declared == {*ESTIMATOR, *pooled.ORDER, *federation.ORDER}
    assert {*HANDLERS, *estimator.HANDLERS} == set(ESTIMATOR)
    assert not HANDLERS.keys() & estimator.HANDLERS.keys()
    for site in (PooledSite, UtilitySite):
        assert set(handler_table([site])) == set(site.orders[0])
        names = [step.name for order in site.orders for step in order]
        assert len(set(names)) == len(names)


def test_a_step_out_of_order_is_refused_by_name():
    network = case("case14")
    worker = AreaWorker(partition(network, Settings(areas=1)).areas[0], Settings())
    worker.load(scan_of(network).readings)
    team = LocalTeam([worker])
    with pytest.raises(PeerError, match=r"fit\.move is out of order: it cannot come first"):
        team.broadcast(refinement.MOVE, BoundaryValues(np.zeros(0)))
    team.broadcast(scan.COMPARE, scan.Opening(keep_findings=False))
    with pytest.raises(PeerError, match=r"scan\.keep is out of order.*follow step scan\.compare"):
        team.ask(scan.KEEP)
    with pytest.raises(PeerError, match="there is no step 'estimate'"):
        team.ask(pooled.ESTIMATE)


def test_every_method_is_registered_on_both_sides_and_no_other_name_runs():
    distributed = set(Method.__args__) - set(BASELINE_METHODS)
    assert set(STARTING_METHODS) == set(coordinator.STARTING_METHODS) == distributed
    with pytest.raises(InputError, match="qc is none of"):
        Settings(method="qc")


def utility_steps():
    return [step for order in UtilitySite.orders for step in order]


def test_every_step_that_carries_anything_says_what():
    for step in utility_steps():
        assert bool(step.reveals) == (step.reply is not Message), step.name
        assert bool(step.tells) == (step.request is not Message), step.name


def privacy_table():
    rows = ["| Stage | A utility sends the coordinator | It is sent |", "|---|---|---|"]
    for stage in Stage:
        steps = [step for step in utility_steps() if step.stage is stage]
        sides = [step.reveals for step in steps], [step.tells for step in steps]
        cells = ["; ".join(filter(None, dict.fromkeys(side))) or "nothing" for side in sides]
        rows.append(f"| {stage.value} | {' | '.join(c[0].upper() + c[1:] for c in cells)} |")
    return "\n".join(rows)


def test_the_privacy_table_is_that_of_the_declarations():
    """`python -m tests.protocol.test_steps` prints the table."""
    assert privacy_table() in (Path(__file__).parents[2] / "docs/federation.md").read_text()


if __name__ == "__main__":
    print(privacy_table())
