"""A federation of separate processes on slow links: is it the pooled estimate, and how fast?

    sudo .venv/bin/python -m benchmarks.separate_parties [SCENARIO] [--scans 10] [--delays 0 20]

The coordinator and each utility get a network namespace of their own, with no route to anywhere
else, and a disk that holds only their own folder, key and trusted certificates. Each utility has a
link to the coordinator that delays packets by so many milliseconds each way.

It fails if a voltage differs from the pooled one by more than 1e-6 p.u. It needs Linux, root and
iproute2.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.across_hosts import PREFIX, ip
from benchmarks.federation import TOLERANCE, phasors
from benchmarks.process import ROOT
from dse.federation.agreement import Agreement, load_agreement
from dse.transport.identity import create_identity

DSE = sys.executable, "-m", "dse"
PORT, TIME_LIMIT = 7443, 600
# Before the coordinator listens, a call is refused after exactly one round trip.
ROUND_TRIP = f"""
import socket, statistics, time
def once():
    start = time.perf_counter()
    socket.socket().connect_ex(("10.0.1.1", {PORT}))
    return time.perf_counter() - start
print(statistics.median(once() for _ in range(9)))
"""


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("scenario", nargs="?", default="activsg2000.yaml")
    parser.add_argument("--scans", type=int, default=10)
    parser.add_argument("--delays", type=float, nargs="+", default=[0, 20], metavar="MS")
    args = parser.parse_args()
    with TemporaryDirectory() as scratch:
        work, series = Path(scratch), ("--set", f"simulate.series.scans={args.scans}")
        for command, out in (("run", "pooled"), ("split", "split")):
            words = [*DSE, command, args.scenario, *series, "--out", work / out]
            if (done := subprocess.run(words, capture_output=True, text=True)).returncode in (1, 2):
                sys.exit(done.stderr)
        agreement = load_agreement(work / "split/federation.yaml")
        rows = [measure(agreement, work, delay) for delay in args.delays]
    print(pd.DataFrame(rows).T.to_string(header=False, float_format="{:.3g}".format))
    same = (row["largest difference, p.u."] <= TOLERANCE for row in rows)
    return 0 if all(same) else 1


def measure(agreement: Agreement, work: Path, delay: float) -> dict[str, float]:
    disks, count = work / f"delay-{delay:g}", len(agreement.names)
    fill_disks(disks, agreement)
    started, others = time.monotonic(), others_cpu_seconds()
    with links(count, delay):
        in_first = ["ip", "netns", "exec", f"{PREFIX}-1", sys.executable, "-c", ROUND_TRIP]
        round_trip = float(subprocess.check_output(in_first, timeout=60))
        finished_at = run_parties(disks, work, count)
    others = (others_cpu_seconds() - others) / (time.monotonic() - started)

    index = ["time", "bus"]
    whole = pd.read_csv(work / "pooled/buses.csv", index_col=index)
    parts = pd.concat(pd.read_csv(file, index_col=index) for file in disks.glob("*/out/buses.csv"))
    parts = parts.reindex(whole.index)
    scans = json.loads((disks / "0/out/summary.json").read_text())["scans"]
    is_tracked = np.array([scan["start"] == "tracked" for scan in scans])
    log = pd.read_csv(disks / "0/out/exchange.csv", dtype={"sender": str})
    sent = pd.read_csv(disks / "1/out/sent.csv").query("kind == 'reply' and step != 'finish'")
    trips = sent["scan"].fillna(1).value_counts().sort_index().to_numpy()
    # From one scan's checkpoint to the next: loading, solving, writing and saving.
    seconds = np.diff(finished_at)
    return {
        "delay each way, ms": delay,
        "measured round trip, ms": 1000 * round_trip,
        "cores taken by other work": max(others, 0),
        "largest difference, p.u.": (phasors(parts) - phasors(whole)).abs().max(skipna=False),
        "buses of another status": (parts["status"] != whole["status"]).sum(),
        "cold scan with the handshake, s": seconds[0],
        "  of which the solve, s": scans[0]["seconds"],
        "  round trips": trips[0],
        "tracked scans": is_tracked.sum(),
        "  median, s": np.median(seconds[is_tracked]),
        "  slowest, s": seconds[is_tracked].max(),
        "  median solve, s": np.median([s["seconds"] for s in scans if s["start"] == "tracked"]),
        "  median round trips": np.median(trips[is_tracked]),
        "  most round trips": trips[is_tracked].max(),
        "  median MB, all links": log.groupby("time")["size"].sum()[is_tracked].median() / 1e6,
    }


def others_cpu_seconds() -> float:
    """So far, of all but this process and its finished children. The parties compete with them."""
    user, nice, system, *_, stolen = map(int, Path("/proc/stat").read_text().split()[1:9])
    return (user + nice + system + stolen) / os.sysconf("SC_CLK_TCK") - sum(os.times()[:4])


def fill_disks(disks: Path, agreement: Agreement) -> None:
    """Host 0 is the coordinator's."""
    now, names = datetime.now(UTC), ["coordinator", *agreement.names]
    for host, name in enumerate(names):
        (disks / f"{host}/trust").mkdir(parents=True)
        create_identity(name, disks / f"{host}/own.key", now, now + timedelta(1))
    shutil.copy(agreement.path, disks / "0/federation.yaml")
    for host, folder in enumerate(agreement.folders, 1):
        shutil.copytree(folder, disks / f"{host}/utility")
        shutil.copy(disks / f"{host}/own.crt", disks / f"0/trust/host{host}.crt")
        shutil.copy(disks / "0/own.crt", disks / f"{host}/trust/coordinator.crt")


@contextmanager
def links(count: int, delay: float) -> Iterator[None]:
    """Host k is 10.0.k.2, and reaches host 0 as 10.0.k.1."""
    with ExitStack() as undo:
        for host in range(count + 1):
            ip(f"netns add {PREFIX}-{host}")
            undo.callback(ip, f"netns delete {PREFIX}-{host}")
        line = ["ip", "netns", "exec", f"{PREFIX}-0", sys.executable, "-m", "benchmarks.delay_line"]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        wires = subprocess.Popen([*line, str(delay), str(count)], cwd=ROOT, **pipes)
        undo.enter_context(wires).stdout.readline()
        for host in range(1, count + 1):
            ip(f"-n {PREFIX}-0 link set far{host} netns {PREFIX}-{host}")
            for place, device, number in ((0, f"near{host}", 1), (host, f"far{host}", 2)):
                ip(f"-n {PREFIX}-{place} address add 10.0.{host}.{number}/24 dev {device}")
                ip(f"-n {PREFIX}-{place} link set {device} txqueuelen 10000 up")
        yield


def run_parties(disks: Path, work: Path, count: int) -> list[float]:
    """Returns when the last utility was ready, and then when each scan was done."""
    with ExitStack() as running:

        def start(host: int, *words: str, **streams: object) -> subprocess.Popen[str]:
            # Its own disk is mounted over the folder that holds everyone's.
            enter = 'mount --bind "$0" "$1" && cd "$1" && shift && exec "$@"'
            own = "--identity", "own.key", "--trust", "trust", "--out", "out"
            command = ["timeout", str(TIME_LIMIT), "ip", "netns", "exec", f"{PREFIX}-{host}"]
            command += ["unshare", "--mount", "sh", "-c", enter, disks / str(host), work]
            environment = os.environ | {"PYTHONPATH": str(ROOT)}
            process = subprocess.Popen(
                [*command, *DSE, *words, *own], env=environment, text=True, **streams
            )
            running.enter_context(process)
            running.callback(process.terminate)
            return process

        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        listen = "coordinate", "federation.yaml", "--listen", f"0.0.0.0:{PORT}"
        coordinator = start(0, *listen, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
        parties = [
            start(host, "join", "utility", "--connect", f"10.0.{host}.1:{PORT}", **quiet)
            for host in range(1, count + 1)
        ]
        lines = [(time.time(), line) for line in coordinator.stderr]
        if any(party.wait() not in (0, 3) for party in (coordinator, *parties)):
            sys.exit("".join(line for _, line in lines))
    logs = [pd.read_csv(file) for file in disks.glob("*/out/sent.csv")]
    ready = max(log["sent_at"][log["kind"] == "ready"].iloc[0] for log in logs)
    done = [moment for moment, line in lines if line.startswith("scan ")]
    return [datetime.fromisoformat(ready).timestamp(), *done]


if __name__ == "__main__":
    sys.exit(main())
