"""Run a federation over TCP, with the coordinator and each utility on a host of its own.

The hosts are network namespaces on one bridge, with no route to anywhere else. Each has its own
name and its own disk, which holds federation.yaml and one utility's folder. The script checks that
the traffic crossed the hosts' links, and that the results equal those of one process.

    sudo .venv/bin/python benchmarks/across_hosts.py [federation.yaml]

It needs Linux, root, iproute2 and MPICH's mpirun.
"""

import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from dse.federation.agreement import Agreement, load_agreement

EXAMPLE = Path(__file__).parents[1] / "cases" / "three-utilities" / "federation.yaml"
BIN = Path(sys.executable).parent
PREFIX = f"dse{os.getpid()}"  # of the namespaces' names
SUBNET = "10.0.0"

# Stands in for ssh, which mpirun calls as `ssh -x ADDRESS COMMAND...`.
LOGIN = """#!/bin/sh
host=${{2##*.}}; shift 2
exec ip netns exec {prefix}-$host unshare --uts --ipc --mount sh -c \\
    "hostname host$host && mount --bind {work}/host$host {work}/disk && $*"
"""


def main(path: Path) -> None:
    agreement = load_agreement(path)
    parties = ["coordinator", *agreement.names]
    with TemporaryDirectory() as temporary, hosts(len(parties)):
        work = Path(temporary)
        fill_disks(work, agreement)
        run_across_hosts(work, len(parties))
        dse = [BIN / "dse", "run", path, "--out", work / "alone"]
        subprocess.run(dse, check=True, capture_output=True, timeout=600)

        exchange = pd.read_csv(work / "host1" / "out" / "exchange.csv", dtype={"sender": str})
        logged = exchange.groupby("sender")["size"].sum()
        print(f"\n{'party':<14}{'logged bytes':>14}{'bytes on link':>15}{'largest |Δ|':>14}")
        for host, party in enumerate(parties, 1):
            sent = bytes_sent(host)
            gap = 0.0 if host == 1 else difference(work, host, party)
            print(f"{party:<14}{logged[party]:>14,}{sent:>15,}{gap:>14.1e}")
            if sent < logged[party] or not gap <= 1e-8:
                sys.exit(f"{party}'s messages did not cross its link, or its results differ")


@contextmanager
def hosts(count: int) -> Iterator[None]:
    """Namespaces 1 to `count`, each with a link to the bridge in namespace 0."""
    with ExitStack() as undo:
        for host in range(count + 1):
            ip(f"netns add {PREFIX}-{host}")
            undo.callback(ip, f"netns delete {PREFIX}-{host}")
        ip(f"-n {PREFIX}-0 link add switch up type bridge")
        for host in range(1, count + 1):
            ip(f"-n {PREFIX}-0 link add to{host} type veth peer eth0 netns {PREFIX}-{host}")
            ip(f"-n {PREFIX}-0 link set to{host} master switch up")
            ip(f"-n {PREFIX}-{host} address add {SUBNET}.{host}/24 dev eth0")
            ip(f"-n {PREFIX}-{host} link set eth0 up")
            ip(f"-n {PREFIX}-{host} link set lo up")
        time.sleep(2)  # the kernel can take a second to mark a link as running
        yield


def fill_disks(work: Path, agreement: Agreement) -> None:
    """Host k sees work/host<k> as work/disk."""
    (work / "disk").mkdir()
    for host, folder in enumerate([None, *agreement.folders], 1):
        disk = work / f"host{host}"
        disk.mkdir()
        shutil.copy(agreement.path, disk / "federation.yaml")
        if folder is not None:
            shutil.copytree(folder, disk / folder.relative_to(agreement.path.parent))


def run_across_hosts(work: Path, count: int) -> None:
    login = work / "login"
    login.write_text(LOGIN.format(prefix=PREFIX, work=work))
    login.chmod(0o755)
    addresses = ",".join(f"{SUBNET}.{host}" for host in range(1, count + 1))
    # mpirun starts rank 0 itself, so it logs in to the first host as it does to the others.
    command = (
        f"{BIN}/mpirun -launcher ssh -launcher-exec {login} -hosts {addresses} -iface eth0 "
        f"-genv UCX_TLS tcp,self -genv UCX_NET_DEVICES eth0 -wdir {work}/disk -n {count} "
        f"{BIN}/dse run federation.yaml --out out"
    )
    subprocess.run([login, "-x", f"{SUBNET}.1", command], check=True, timeout=600)


def bytes_sent(host: int) -> int:
    [link] = json.loads(ip(f"-n {PREFIX}-{host} -json -statistics link show eth0"))
    return int(link["stats64"]["tx"]["bytes"])


def difference(work: Path, host: int, utility: str) -> float:
    """In |V| (p.u.) or angle (degrees), between the utility's results and one process's."""
    across, alone = (
        pd.read_csv(folder / utility / "buses.csv")[["vm", "va_deg"]]
        for folder in (work / f"host{host}" / "out", work / "alone")
    )
    return float((across - alone).abs().to_numpy().max())


def ip(words: str) -> str:
    return subprocess.check_output(["ip", *words.split()], text=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else EXAMPLE)
