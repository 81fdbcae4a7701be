"""Links drop, processes are killed and parties stay away, and no finished scan is lost."""

import shutil
import threading

import numpy as np
import pandas as pd
import pytest

from dse.areas.worker import AreaWorker
from dse.federation.remote_job import RemoteJob
from tests.federation.parties import LIMIT, failing_link, parties_of
from tests.federation.runs import assert_same_tables, dse, joined, summary, voltages

# The process is killed when it has taken a step for the given time, and before anyone hears of it.
KILLED = """
import os
from {module} import {owner} as owner
method, calls = owner.{method}, []
def fatal(self, step, *rest):
    result = method(self, step, *rest)
    calls.append(getattr(step, "name", step))
    if calls.count({step!r}) == {times}:
        os.kill(os.getpid(), 9)
    return result
owner.{method} = fatal
"""


def killed(name, step, times):
    if name == "coordinator":
        place = {"module": "dse.transport.remote_team", "owner": "RemoteTeam", "method": "call"}
    else:
        place = {"module": "dse.federation.site", "owner": "UtilitySite", "method": "handle"}
    return KILLED.format(**place, step=step, times=times)


@pytest.fixture(scope="module")
def series(tmp_path_factory):
    """Its federation.yaml, beside the results of one process."""
    folder = tmp_path_factory.mktemp("series")
    options = "--set", "simulate.series.scans=5", "--set", "areas=3"
    assert dse("split", "case30.yaml", "--out", folder, *options) == 0
    assert dse("run", folder / "federation.yaml", "--out", folder / "whole") == 0
    return folder / "federation.yaml"


def steps_taken(out, name):
    return list(pd.read_csv(out / "exchange.csv", dtype=str).query("sender == @name")["kind"])


def test_a_link_that_keeps_dropping_loses_and_repeats_no_step(series, tmp_path):
    with parties_of(series, tmp_path) as parties, failing_link(parties.port, 16_000) as link:
        coordinator, (port, cuts) = parties.start("coordinator"), link
        coordinator.says("listening")
        flaky = parties.start("2", "--connect", f"127.0.0.1:{port}")
        for party in (parties.start("1"), parties.start("3"), flaky, coordinator):
            party.ends(0)
    assert len(cuts) >= 4 and "2 is back" in parties.doorway_text
    whole = series.parent / "whole"
    assert_same_tables(parties.out, whole)
    taken = steps_taken(parties.out, "2")
    assert [s for s in taken if s != "save"] == [s for s in steps_taken(whole, "2") if s != "save"]
    sent = pd.read_csv(parties.out / "2/sent.csv").query("kind == 'reply'")
    assert len(" ".join(sent["step"]).split()) > len(
        taken
    )  # some answers were lost, and sent again


@pytest.mark.parametrize(
    ("name", "step", "times"), [("2", "save", 3), ("2", "finish", 1), ("coordinator", "save", 4)]
)
def test_a_killed_party_comes_back_with_resume(series, tmp_path, name, step, times):
    with parties_of(series, tmp_path) as parties:
        doomed = parties.start_process(name, killed(name, step, times))
        others = [parties.start(n) for n in ("coordinator", *parties.names) if n != name]
        assert doomed.wait().returncode == -9
        if name != "coordinator":
            parties.start(name).ends(2, "Add --resume")
        for party in (parties.start(name, "--resume"), *others):
            party.ends(0)
        assert others[-1].text.count("scan 2 is done") == 1
    assert_same_tables(parties.out, series.parent / "whole")
    assert [scan["start"] for scan in summary(parties.out)["scans"]] == ["cold"] + ["tracked"] * 4


@pytest.fixture
def fifth_scan(monkeypatch):
    """Set when the coordinator gets there. It then pauses until a missing party has come."""
    reached, load = threading.Event(), RemoteJob.load

    def pausing(self, scan):
        if scan == 4 and not reached.is_set():
            reached.set()
            self._remote._lines.wait(self._remote.has_newcomer, LIMIT)
        load(self, scan)

    monkeypatch.setattr(RemoteJob, "load", pausing)
    return reached


def assert_as_if_silent(out, series, folder, name, missed):
    """The others' estimates are those of a run in which `name` has no rows for those scans."""
    silent = shutil.copytree(series.parent, folder / "silent")
    rows = pd.read_csv(silent / name / "measurements.csv", dtype=str)
    rows[~rows["time"].astype(int).isin(missed)].to_csv(
        silent / name / "measurements.csv", index=False
    )
    assert dse("run", silent / "federation.yaml", "--out", silent / "out") == 3
    found, expected = joined(out, "buses"), joined(silent / "out", "buses")
    assert found[["time", "bus"]].equals(expected[["time", "bus"]])
    was_away = (found["area"] == name) & found["time"].isin(missed)
    assert (found["status"][was_away] == "unobservable").all()
    np.testing.assert_allclose(found["vm"][~was_away], expected["vm"][~was_away], atol=1e-6)
    # An absent utility's buses cannot be the reference, so the angles may all be turned.
    for time, scan in found[~was_away].groupby("time"):
        turns = voltages(scan) / voltages(expected.loc[scan.index])
        np.testing.assert_allclose(turns, turns[0] if time in missed else 1, atol=1e-6)
    scans = summary(out)["scans"]
    assert [k + 1 for k, scan in enumerate(scans) if scan["status"] == "incomplete"] == missed
    assert any(f"{name} was away" in notice for notice in scans[missed[0] - 1]["notices"])


def test_a_party_that_stays_away_is_silent_until_it_is_back(series, tmp_path, fifth_scan):
    with parties_of(series, tmp_path) as parties:
        doomed = parties.start_process("2", killed("2", "load", 3))
        coordinator = parties.start("coordinator", "--set", "timeout=3", "--wait", LIMIT)
        others = [parties.start("1"), parties.start("3")]
        assert doomed.wait().returncode == -9 and fifth_scan.wait(LIMIT)
        back = parties.start("2", "--resume")
        for party in (coordinator, back):
            party.ends(3)
        for party in others:
            party.ends(0)
    assert_as_if_silent(parties.out, series, tmp_path, "2", missed=[3, 4])
    during = pd.read_csv(parties.out / "exchange.csv", dtype=str).query("time == '4'")
    assert "2" not in {*during["sender"], *during["receiver"]}


def test_a_series_starts_without_a_party_that_comes_late(series, tmp_path, fifth_scan):
    with parties_of(series, tmp_path) as parties:
        coordinator = parties.start("coordinator", "--wait", 2)
        coordinator.says("listening")
        others = [parties.start("2"), parties.start("3")]
        assert fifth_scan.wait(LIMIT)
        late = parties.start("1")
        for party in (coordinator, late):
            party.ends(3)
        for party in others:
            party.ends(0)
    assert_as_if_silent(parties.out, series, tmp_path, "1", missed=[1, 2, 3, 4])


def test_parts_that_only_an_absent_party_links_have_no_common_reference(tmp_path):
    owners = {"west": [1, 2, 3], "middle": [4, 5, 7, 8], "east": [6, 9, 10, 11, 12, 13, 14]}
    rows = [f"{bus},{name}\n" for name, buses in owners.items() for bus in buses]
    (tmp_path / "areas.csv").write_text("".join(["bus,area\n", *rows]))
    options = "--set", "simulate.series.scans=1", "--set", f"areas={tmp_path / 'areas.csv'}"
    assert dse("split", "case14.yaml", "--out", tmp_path / "split", *options) == 0
    with parties_of(tmp_path / "split/federation.yaml", tmp_path) as parties:
        coordinator = parties.start("coordinator", "--wait", 2)
        coordinator.says("listening")
        for party in [parties.start("west"), parties.start("east")]:
            party.ends(0)
        coordinator.ends(3, "going on without middle")
    statuses = joined(parties.out, "buses").groupby("area")["status"].agg(set)
    assert statuses["east"] == {"uncertain"} and "ok" in statuses["west"]


def test_a_scan_that_fails_inside_a_utility_is_not_explained_to_others(
    series, tmp_path, monkeypatch
):
    handle, failures = AreaWorker.handle, [KeyError("bus 77")]

    def faulty(self, step, request):
        if (self.area.name, step.name) == ("2", "scan.keep") and failures:
            raise failures.pop()
        return handle(self, step, request)

    monkeypatch.setattr(AreaWorker, "handle", faulty)
    with parties_of(series, tmp_path) as parties:
        running = {name: parties.start(name) for name in ("coordinator", *parties.names)}
        for party in running.values():
            party.ends(3, "Utility 2 failed in step scan.keep: KeyError")
        assert [name for name, party in running.items() if "bus 77" in party.text] == ["2"]
    statuses = [scan["status"] for scan in summary(parties.out / "1")["scans"]]
    assert statuses == ["not_converged"] + ["converged"] * 4
