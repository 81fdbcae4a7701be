"""`dse run` as users start it: real processes, under the real launcher or none."""

import json
import os
import resource
import signal

import pandas as pd
import pytest

from dse.errors import DseError
from dse.launch.cli import main
from tests.launch.jobs import DSE, only_message, run, started

SCANS = 8
SERIES = f"""
network: case30
simulate: {{bad_data: {{share: 0.03}}, seed: 4, series: {{scans: {SCANS}}}}}
"""
# Slows the log, so that a test that reads a line can act before the job has gone much further.
SLOW_DSE = [
    "-c",
    "import time, dse.runs.progress as p; say = p.say\n"
    "p.say = lambda line: (say(line), time.sleep(0.15))\n" + DSE[1],
]


@pytest.fixture(scope="module")
def series(tmp_path_factory):
    """A scenario that leaves the areas to the rank count, and its unbroken run in two areas."""
    folder = tmp_path_factory.mktemp("series")
    (folder / "series.yaml").write_text(SERIES)
    assert dse_run(folder / "series.yaml", "--out", folder / "whole", "--set", "areas=2") == 0
    return folder / "series.yaml", folder / "whole"


def dse_run(*words):
    return main(["run", *map(str, words)])


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def assert_same_results(found, expected):
    for name in ("buses.csv", "branches.csv", "measurements.csv", "convergence.csv"):
        tables = [
            pd.read_csv(folder / name).drop(columns="seconds", errors="ignore")
            for folder in (found, expected)
        ]
        pd.testing.assert_frame_equal(*tables, rtol=0, atol=1e-8)


def assert_whole_scans_only(folder):
    for name, rows in (("buses.csv", 30), ("branches.csv", 41)):
        table = pd.read_csv(folder / name)
        assert set(table.groupby("time").size()) == {rows}
        assert table["status"].notna().all()
    assert summary(folder)["finished"] is False


def test_the_rank_count_changes_nothing(tmp_path):
    assert dse_run("case118.yaml", "--out", tmp_path / "one") == 0
    done = run(3, *DSE, "run", "case118.yaml", "--out", tmp_path / "three")
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Converged") == done.stderr.count("stage") == 1
    assert_same_results(tmp_path / "three", tmp_path / "one")
    assert summary(tmp_path / "three")["ranks"] == 3

    one, three = (pd.read_csv(tmp_path / name / "timing.csv") for name in ("one", "three"))
    assert (set(one["rank"]), set(three["rank"])) == ({0}, {0, 1, 2})
    traffic = ["stage", "round", "area", "calls", "bytes_in", "bytes_out"]
    assert one[traffic].equals(three[traffic])
    admm = three[three["stage"] == "admm"]
    assert admm["round"].max() == summary(tmp_path / "three")["admm"]["rounds"]
    assert (admm["compute_seconds"] > 0).all()


def test_one_process_imports_no_mpi_and_a_worker_nothing_heavy(tmp_path):
    script = (
        "import sys; from dse.launch.cli import main; code = main()\n"
        "heavy = {'mpi4py', 'pandas', 'matplotlib', 'networkx', 'cvxpy', 'pymetis', 'pyarrow'}\n"
        "sys.stdout.write(f'loaded {sorted(heavy & set(sys.modules))}\\n')"
    )
    words = "-c", script, "run", "case14.yaml", "--out", tmp_path
    alone = run(None, *words).stdout
    assert "Converged" in alone and "mpi4py" not in alone
    assert "loaded ['mpi4py']" in run(2, *words, "--format", "parquet").stdout


def test_bad_input_exits_2_with_one_message_under_mpi(tmp_path):
    (tmp_path / "scan.csv").write_text("type,bus,value,sigma\nvm,99,1.0,0.004\n")
    (tmp_path / "s.yaml").write_text("network: case14\nmeasurements: scan.csv\n")
    done = run(3, *DSE, "run", tmp_path / "s.yaml", "--out", tmp_path / "out")
    assert "scan.csv" in only_message(done)
    assert done.returncode == 2
    assert not (tmp_path / "out").exists()


def test_help_and_usage_errors_speak_once():
    assert run(3, *DSE, "--help").stdout.count("usage:") == 1
    done = run(3, *DSE, "run")
    assert (done.returncode, done.stderr.count("usage:")) == (2, 1)


def test_a_baseline_says_that_it_ran_on_one_rank(tmp_path):
    done = run(2, *DSE, "run", "case14.yaml", "--set", "method=wls-lnr", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    assert sum("one rank" in notice for notice in summary(tmp_path)["notices"]) == 1


def test_an_unwritable_folder_is_found_before_solving(capsys):
    assert dse_run("case14.yaml", "--out", "/proc/results") == 1
    assert "admm" not in (said := capsys.readouterr().err)
    assert "cannot write /proc/results" in said


def test_a_series_whose_rank_0_is_killed_resumes_on_more_ranks(series, tmp_path):
    scenario, whole = series
    with started(2, *SLOW_DSE, "run", scenario, "--out", tmp_path) as job:
        job.read_until("scan 3 of")
        os.kill(job.pid(0), signal.SIGKILL)
        assert job.wait(seconds=15).returncode != 0
    assert_whole_scans_only(tmp_path)
    done = run(3, *DSE, "run", scenario, "--out", tmp_path, "--resume")
    assert done.returncode == 0, done.stderr
    assert "scan 3 of" not in done.stderr
    assert_same_results(tmp_path, whole)


def test_a_killed_solve_resumes_between_admm_rounds(tmp_path, capsys):
    words = "run", "case118.yaml", "--set", "checkpoint_seconds=0", "--out", tmp_path / "broken"
    with started(2, *SLOW_DSE, *words) as job:
        job.read_until("admm               3")
        os.kill(job.pid(1), signal.SIGKILL)
        assert job.wait(seconds=15).returncode != 0
    assert not (tmp_path / "broken" / "buses.csv").exists()
    assert dse_run(*words[1:], "--resume") == 0
    assert "admm               3" not in capsys.readouterr().err
    assert dse_run("case118.yaml", "--out", tmp_path / "whole") == 0
    assert_same_results(tmp_path / "broken", tmp_path / "whole")


def test_a_run_killed_in_its_first_round_keeps_its_areas(series, tmp_path):
    words = "run", series[0], "--set", "simulate.series=null", "--out", tmp_path
    with started(2, *SLOW_DSE, *words) as job:
        job.read_until("admm")
        job.process.kill()
        job.wait(seconds=15)
    assert dse_run(*words[1:], "--resume") == 0
    assert (summary(tmp_path)["areas"], summary(tmp_path)["ranks"]) == (2, 1)


def test_ctrl_c_keeps_the_earlier_results(series, tmp_path):
    assert dse_run("case14.yaml", "--out", tmp_path) == 0
    earlier = {file: file.read_bytes() for file in tmp_path.glob("[a-z]*")}
    with started(2, *SLOW_DSE, "run", series[0], "--out", tmp_path) as job:
        job.read_until("scan 2 of")
        job.process.send_signal(signal.SIGINT)
        done = job.wait(seconds=15)
    assert only_message(done) == "interrupted"
    assert done.returncode != 0
    assert earlier == {file: file.read_bytes() for file in earlier}
    assert dse_run(series[0], "--out", tmp_path, "--resume") == 0
    assert_same_results(tmp_path, series[1])


def test_a_full_disk_leaves_whole_scans_and_a_checkpoint(series, tmp_path):
    with started(2, *SLOW_DSE, "run", series[0], "--out", tmp_path) as job:
        job.read_until("scan 2 of")
        room = (series[1] / "measurements.csv").stat().st_size // 2
        resource.prlimit(job.pid(0), resource.RLIMIT_FSIZE, (room, room))
        done = job.wait()
    assert only_message(done).startswith("cannot write")
    assert done.returncode == 1
    assert_whole_scans_only(tmp_path)
    assert dse_run(series[0], "--out", tmp_path, "--resume") == 0
    assert_same_results(tmp_path, series[1])


def test_resuming_a_finished_run_does_nothing_and_other_inputs_are_refused(series, capsys):
    scenario, whole = series
    before = (whole / "summary.json").read_bytes()
    words = scenario, "--out", whole, "--resume", "--set", "areas=2"
    assert dse_run(*words, "--set", "timeout=50") == 0
    assert dse_run(*words, "--set", "simulate.seed=5") == 2
    assert "checkpoint of another run" in capsys.readouterr().err
    assert (whole / "summary.json").read_bytes() == before


def test_a_failed_scan_is_recorded_and_the_series_goes_on(series, tmp_path):
    script = (
        "import os, itertools; from dse.areas.worker import AreaWorker as W\n"
        "load, loads = W.load, itertools.count(1)\n"
        "W.load = lambda w, *r: 1 / 0 if next(loads) == 3 and os.getenv('PMI_RANK') == '1' "
        "else load(w, *r)\n"
    )
    done = run(2, "-c", script + DSE[1], "run", series[0], "--out", tmp_path)
    assert done.returncode == 3, done.stderr
    scans = summary(tmp_path)["scans"]
    assert [scan["time"] for scan in scans if scan["status"] != "converged"] == ["3"]
    assert "ZeroDivisionError" in scans[2]["notices"][0]
    buses = pd.read_csv(tmp_path / "buses.csv")
    assert buses["vm"].isna().equals(buses["time"] == 3)
    assert buses["time"].nunique() == SCANS


def test_a_table_that_is_not_sorted_by_time_comes_back_in_input_order(series, tmp_path):
    rows = pd.read_csv(series[1] / "measurements.csv").query("time <= 3")
    rows = rows.sample(frac=1, random_state=0).reset_index(drop=True)
    rows[["time", "type", "bus", "branch", "value", "sigma"]].to_csv(tmp_path / "m.csv")
    (tmp_path / "s.yaml").write_text("network: case30\nmeasurements: m.csv\nareas: 2\n")
    assert dse_run(tmp_path / "s.yaml", "--out", tmp_path / "out") == 0
    found = pd.read_csv(tmp_path / "out" / "measurements.csv")
    columns = ["time", "value", "estimate"]
    pd.testing.assert_frame_equal(found[columns], rows[columns], rtol=0, atol=1e-2)


def test_a_fault_that_every_scan_would_meet_ends_the_series(series, tmp_path, monkeypatch, capsys):
    def solve(*_):
        raise DseError("the kernels are missing")

    monkeypatch.setattr("dse.runs.session.Session.solve", solve)
    assert dse_run(series[0], "--out", tmp_path) == 1
    assert capsys.readouterr().err.count("the kernels are missing") == 1
