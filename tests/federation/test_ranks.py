"""A federation under a real launcher: who opens what, who learns what, and what survives a kill."""

import os
import signal
from pathlib import Path

import pandas as pd
import pytest

from tests.federation.runs import (
    EXAMPLE,
    UTILITIES,
    assert_same_tables,
    dse,
    edit,
    example_in,
    summary,
)
from tests.launch.jobs import DSE, only_message, run, started

# Python raises these audit events for every path that it opens, lists, makes, moves or removes.
RECORDING = """
import os, sys
log = open(os.path.join(os.environ["LOGS"], os.environ["PMI_RANK"]), "w", buffering=1)
def record(event, arguments):
    if event == "open" or event.startswith(("os.", "shutil.", "tempfile.", "pathlib.", "glob.")):
        for path in arguments:
            if isinstance(path, str | bytes | os.PathLike):
                print(os.path.abspath(os.fsdecode(path)), file=log)
sys.addaudithook(record)
"""


def after(prelude):
    return "-c", f"{prelude}\n{DSE[1]}"


@pytest.fixture(scope="module")
def in_one_process(tmp_path_factory):
    out = tmp_path_factory.mktemp("one")
    assert dse("run", EXAMPLE / "federation.yaml", "--out", out) == 0
    return out


@pytest.mark.parametrize(
    "held", [[{"north", "valley"}, {"coast"}], [set(), {"north"}, {"coast"}, {"valley"}]]
)
def test_a_rank_opens_only_its_own_utilities_files(tmp_path, in_one_process, held):
    out = tmp_path / "out"
    words = "run", EXAMPLE / "federation.yaml", "--out", out
    done = run(len(held), *after(RECORDING), *words, LOGS=str(tmp_path))
    assert done.returncode == 0, done.stderr
    for rank, own in enumerate(held):
        paths = [Path(line) for line in (tmp_path / str(rank)).read_text().splitlines()]
        for root in (EXAMPLE, out):
            assert {u for u in UTILITIES for path in paths if path.is_relative_to(root / u)} == own
        assert (out / "exchange.csv" in paths) == (rank == 0)
    assert_same_tables(out, in_one_process)
    logs = [
        pd.read_csv(folder / "exchange.csv").query("kind != 'open'")
        for folder in (out, in_one_process)
    ]
    same = ["stage", "round", "sender", "receiver", "kind"]
    assert logs[0][same].equals(logs[1][same])


def test_every_message_is_logged_and_none_grows_with_an_interior(tmp_path):
    assert dse("split", "case300.yaml", "--set", "areas=2", "--out", tmp_path / "split") == 0
    assert dse("run", tmp_path / "split/federation.yaml", "--out", tmp_path) == 0
    log, timing = (pd.read_csv(tmp_path / name) for name in ("exchange.csv", "timing.csv"))
    assert len(log) == 2 * timing["calls"].sum()
    assert ((log["sender"] == "coordinator") != (log["receiver"] == "coordinator")).all()
    # A tie shares at most four entries of W, and the largest reply is a matrix on those.
    shared = 4 * len(pd.read_csv(tmp_path / "split/1/ties.csv"))
    assert 0 < log[log["receiver"] == "coordinator"]["size"].max() <= 8 * (shared + 1) ** 2


FAULTY_COAST = """
import dataclasses
import numpy as np
from dse.areas.worker import AreaWorker
handle = AreaWorker.handle
def faulty(self, step, message):
    reply = handle(self, step, message)
    is_spoilt = (self.area.name, step.name) == ("coast", "admm.solve")
    return dataclasses.replace(reply, copy={}) if is_spoilt else reply
AreaWorker.handle = faulty
"""


@pytest.fixture(scope="module")
def series(tmp_path_factory):
    folder = tmp_path_factory.mktemp("series")
    options = "--set", "simulate.series.scans=7", "--set", "areas=2"
    assert dse("split", "case14.yaml", "--out", folder / "split", *options) == 0
    edit(folder / "split/federation.yaml", "'2': '2'", "coast: '2'")
    ties = pd.read_csv(folder / "split/1/ties.csv")
    ties.assign(neighbour="coast").to_csv(folder / "split/1/ties.csv", index=False)
    assert dse("run", folder / "split/federation.yaml", "--out", folder / "whole") == 0
    return folder / "split/federation.yaml", folder / "whole"


@pytest.mark.parametrize("reply", ["reply.copy * np.nan", "reply.copy[1:]"])
def test_a_nan_or_a_wrong_shape_ends_even_a_series_with_the_peers_name(series, tmp_path, reply):
    done = run(2, *after(FAULTY_COAST.format(reply)), "run", series[0], "--out", tmp_path)
    assert "coast" in only_message(done)
    assert done.returncode == 1


def test_a_scan_that_fails_inside_one_utility_is_recorded_and_the_series_goes_on(series, tmp_path):
    once = "reply.copy if hasattr(self, 'failed') else [setattr(self, 'failed', 1), {}['bus 77']]"
    done = run(2, *after(FAULTY_COAST.format(once)), "run", series[0], "--out", tmp_path)
    assert done.returncode == 3, done.stderr
    statuses = [scan["status"] for scan in summary(tmp_path / "1")["scans"]]
    assert statuses == ["not_converged"] + ["converged"] * 6
    assert "bus 77" in (tmp_path / "coast/error.txt").read_text()
    assert "bus 77" not in done.stderr
    assert "bus 77" not in (tmp_path / "summary.json").read_text()


OWN_HOST = "import os, socket; socket.gethostname = lambda: 'host' + os.environ['PMI_RANK']"


@pytest.mark.parametrize("prelude", ["", OWN_HOST])
def test_the_cause_of_an_input_error_stays_with_its_utility(tmp_path, prelude):
    folder = example_in(tmp_path)
    edit(folder / "coast/measurements.csv", "vm,20,", "vm,7654,")
    done = run(2, *after(prelude), "run", folder / "federation.yaml", "--out", tmp_path / "out")
    assert done.returncode == 2
    assert "coast" in only_message(done) and len(done.stderr.splitlines()) == 1
    assert ("7654" in done.stderr) == (not prelude)
    cause = (tmp_path / "out/coast/error.txt").read_text() if prelude else done.stderr
    assert "measurements.csv, line 3: bus 7654 is unknown" in cause


def test_a_third_party_is_not_told_why_the_job_ended(tmp_path):
    folder = example_in(tmp_path)
    edit(folder / "coast/measurements.csv", "vm,20,", "vm,7654,")
    eavesdropping = (
        "import dse.transport.host as host; leave = host.leave\n"
        "host.leave = lambda link, stop: (print(f'told {stop.text!r}'), leave(link, stop))[1]"
    )
    done = run(3, *after(eavesdropping), "run", folder / "federation.yaml", "--out", tmp_path)
    assert "7654" in only_message(done)
    assert done.stdout.count("told ''") == 2


def test_a_rank_with_other_terms_is_refused(tmp_path):
    differing = "import os, sys; sys.argv += ['--set', 'lambda=2'] * int(os.environ['PMI_RANK'])"
    done = run(2, *after(differing), "run", EXAMPLE / "federation.yaml", "--out", tmp_path)
    assert "coast and the coordinator have different lambda" in only_message(done)
    assert done.returncode == 2


SLOWLY = """
import time, dse.runs.progress as progress
say = progress.say
progress.say = lambda line: (say(line), time.sleep(0.15))
"""


@pytest.mark.parametrize(("rank", "moment"), [(1, "scan 3 of"), (0, "admm               2")])
def test_a_killed_federation_resumes_from_each_utilitys_own_checkpoint(
    series, tmp_path, capsys, rank, moment
):
    federation, whole = series
    words = "run", federation, "--out", tmp_path, "--set", "checkpoint_seconds=0"
    with started(2, *after(SLOWLY), *words) as job:
        job.read_until(moment)
        os.kill(job.pid(rank), signal.SIGKILL)
        assert job.wait(seconds=15).returncode != 0

    (tmp_path / "coast").rename(tmp_path / "aside")
    assert dse(*words, "--resume") == 2
    assert "coast/.dse-checkpoint" in capsys.readouterr().err
    (tmp_path / "aside").rename(tmp_path / "coast")
    assert dse(*words, "--resume") == 0
    said = capsys.readouterr().err
    assert "resuming" in said and moment not in said
    assert_same_tables(tmp_path, whole)
