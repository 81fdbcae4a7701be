"""What a utility will not do for a coordinator."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Annotated

import numpy as np
import pytest

from dse.errors import InputError, PeerError
from dse.federation.agreement import load_agreement
from dse.federation.budget import Budget
from dse.federation.exposure import depths, exposure_notice
from dse.federation.member import Choices, Member
from dse.federation.offer import accept_offer, offer
from dse.federation.sent_log import SentLog, read_sent
from dse.formats.networks.load import load_network
from dse.protocol import federation, scan
from dse.protocol.step import Stage, Step
from dse.protocol.version import version_of
from dse.protocol.wire import EMPTY, Codec, Message, Wire
from dse.transport.frames import Frame, encode
from tests.federation.parties import parties_of
from tests.federation.runs import EXAMPLE, edit, example_in

FILE = EXAMPLE / "federation.yaml"
AGREEMENT = load_agreement(FILE)


def offered(**settings):
    terms = offer(AGREEMENT)
    return terms | {"settings": terms["settings"] | settings}


def accepted(terms, solver=None, own=None):
    return accept_offer(terms, "north", EXAMPLE / "north", solver, own)


def test_an_offer_names_no_folder_and_gives_the_same_settings():
    assert str(EXAMPLE) not in str(offered())
    agreement = accepted(offered(), own=AGREEMENT)
    assert agreement.fingerprint == AGREEMENT.fingerprint
    assert set(agreement.folders) == {EXAMPLE / "north"}


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        (offered(areas="areas.csv"), "Remove `areas`"),
        (offered(network="other.m"), "unknown key `network`"),
        (offered(solver="mosek"), "`mosek`, which is none of auto, clarabel"),
        (offered(method="wls"), "cannot use it"),
        (offered() | {"utilities": ["coast", "valley"]}, "no utility north"),
        (offered() | {"utilities": {"north": "elsewhere"}}, "malformed"),
        (offered() | {"utilities": ["north", "\x1b[2J"]}, "cannot name a utility"),
    ],
)
def test_settings_are_checked(terms, words):
    with pytest.raises(PeerError, match=words):
        accepted(terms)


def test_a_utility_may_choose_its_solver_and_insist_on_its_own_copy_of_the_terms():
    assert accepted(offered(solver="mosek"), solver="clarabel").settings.solver == "clarabel"
    with pytest.raises(PeerError, match="differs in method"):
        accepted(offered(method="lav"), own=AGREEMENT)


def test_only_declared_steps_are_answered_and_in_their_order(tmp_path):
    member = Member(Choices("north", EXAMPLE / "north", tmp_path, False, budget=4))
    member.accept(offered())

    def ask(step):
        return member.answer(Frame("call", step, 1, {0: {}}))

    with pytest.raises(PeerError, match="before it opened"):
        ask("declare")
    ask("open")
    for step, words in (("estimate", "no step"), ("fit.boundary", "out of order")):
        with pytest.raises(PeerError, match=words):
            ask(step)
    with pytest.raises(PeerError, match="malformed call"):
        ask("declare agree")
    assert Codec().decode(federation.Declared, _untimed(ask("declare"))).has_readings
    ask("open"), ask("declare")
    with pytest.raises(PeerError, match="budget of 4 steps"):
        ask("open")


def _untimed(reply):
    return {name: array for name, array in reply.parts[0].items() if name != "#seconds"}


@pytest.mark.parametrize("times", [[], [49, 0, 50, 0]])
def test_the_same_readings_under_another_number_buy_no_more_steps(times):
    declared = federation.Declared(*[None] * 10, times=times, has_readings=True)
    budget = Budget(3, declared)

    def load_first_as(number):
        budget.spend(federation.Terms(*[None] * 5, scans=np.array([number, 9])))
        budget.spend(federation.ScanLabel(number, None))

    load_first_as(0)
    budget.spend(EMPTY)
    if times:
        budget.spend(federation.ScanLabel(9, None))  # its second scan has a budget of its own
    with pytest.raises(PeerError, match="budget"):
        load_first_as(5)
        budget.spend(EMPTY)


def test_scans_come_in_their_turn():
    budget = Budget(9, federation.Declared(*[None] * 10, times=[49, 0], has_readings=True))
    budget.spend(federation.Terms(*[None] * 5, scans=np.array([0, 2, 3, 4])))
    for number in (0, 1, 2):
        budget.spend(federation.ScanLabel(number, None))
    with pytest.raises(PeerError, match="out of its turn"):
        budget.spend(federation.ScanLabel(4, None))


def test_a_utility_that_declines_says_why_and_may_come_again(tmp_path):
    folder = example_in(tmp_path)
    with parties_of(folder / "federation.yaml", tmp_path) as parties:
        running = [parties.start(name) for name in ("coordinator", "coast", "valley")]
        for options, code, words in (
            (("--budget", 20), 1, "more than its budget of 20 steps"),
            (("--max-message", 0.0008), 1, "over the limit of 0.0008 MB that north has set"),
            (("--max-message", 0.0003), 2, "over the limit of 0.0003 MB that north has set"),
        ):
            parties.start("north", *options).ends(code, words)
            parties.hears(words)
        edit(folder / "north/ties.csv", "91", "4711")
        parties.start("north").ends(2, "4711")
        parties.hears("north has left: a fault in its own input")
        edit(folder / "north/ties.csv", "4711", "91")
        for party in (parties.start("north"), *running):
            party.ends(0)
        assert "4711" not in parties.doorway_text + running[0].text


def test_the_log_outlives_a_kill_and_spares_a_foreign_file(tmp_path):
    first, second = Frame("ready"), Frame("leave", "why")
    SentLog(tmp_path).append(None, "ready", "", encode(first))
    for name in ("sent.csv", "sent.bin"):
        with (tmp_path / name).open("a") as file:
            file.write("2030-01-")
    SentLog(tmp_path).append(1, "leave", "", encode(second))
    assert [frame for _, frame in read_sent(tmp_path)] == [first, second]
    (tmp_path / "sent.csv").write_text("my own\n")
    with pytest.raises(InputError, match="is not a log of dse"):
        SentLog(tmp_path)


def test_a_utility_is_warned_if_most_of_it_lies_near_its_ties():
    small = load_network("case14")
    assert list(depths(small, small.bus_ids != 8)) == [3, 2, 2, 1, 2, 3, 0, 0, 1, 2, 3, 4, 3, 2]
    assert "too small to hide: 12 of its 13 buses" in exposure_notice(small, small.bus_ids != 8)
    large = load_network("case118")
    assert "warning" not in exposure_notice(large, large.bus_ids != 117)


def test_the_protocol_version_follows_the_declarations():
    def version(name="step", rows=2, codes="A B", before=None, reveals=""):
        @dataclass(frozen=True)
        class Reply(Message):
            code: IntEnum("Code", codes)
            values: Annotated[np.ndarray, Wire(rows)]

        step = Step(name, Message, Reply, Stage.SCAN, reveals)
        return version_of([{step: before}])

    changes = {"name": "other"}, {"rows": 3}, {"codes": "B A"}, {"before": [scan.KEEP]}
    assert len({version(), *(version(**change) for change in changes)}) == 5
    assert version(reveals="new words") == version()
