"""Hosts that are network namespaces, joined by a router whose links delay every packet."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.across_hosts import PREFIX, SUBNET, ip
from benchmarks.process import BIN, ROOT

# Stands in for ssh, which mpirun calls as `ssh -x ADDRESS COMMAND...`.
_LOGIN = f"""#!/bin/sh
host=${{2##*.}}; shift 2
exec ip netns exec {PREFIX}-$host unshare --uts --ipc sh -c "hostname host$host && $*"
"""
# Nothing listens, so a call is refused after exactly one round trip.
_ROUND_TRIP = f"""
import socket, statistics, time
def once():
    start = time.perf_counter()
    socket.socket().connect_ex(("{SUBNET}.2", 9))
    return time.perf_counter() - start
print(statistics.median(once() for _ in range(9)))
"""


@contextmanager
def slow_hosts(count: int, milliseconds: float) -> Iterator[list[object]]:
    """Yields the command that starts a rank on each. The delay is between any two, each way.

    No host has a route to anywhere else.
    """
    with ExitStack() as undo:
        for host in range(count + 1):
            ip(f"netns add {PREFIX}-{host}")
            undo.callback(ip, f"netns delete {PREFIX}-{host}")
        line = [*_on(0), sys.executable, "-m", "benchmarks.delay_line", milliseconds / 2, count]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        undo.enter_context(subprocess.Popen(map(str, line), cwd=ROOT, **pipes)).stdout.readline()
        subprocess.run([*_on(0), "sh", "-c", "echo 1 > /proc/sys/net/ipv4/ip_forward"], check=True)
        for host in range(1, count + 1):
            ip(f"-n {PREFIX}-0 link set far{host} netns {PREFIX}-{host} name eth0")
            ip(f"-n {PREFIX}-{host} address add {SUBNET}.{host}/24 dev eth0")
            for place, device in ((0, f"near{host}"), (host, "eth0")):
                ip(f"-n {PREFIX}-{place} link set {device} mtu 9000 txqueuelen 10000 up")
            ip(f"-n {PREFIX}-{host} link set lo up")
            ip(f"-n {PREFIX}-0 route add {SUBNET}.{host} dev near{host}")
        login = Path(undo.enter_context(TemporaryDirectory()), "login")
        login.write_text(_LOGIN)
        login.chmod(0o755)
        addresses = ",".join(f"{SUBNET}.{host}" for host in range(1, count + 1))
        options = "-iface eth0 -genv UCX_TLS tcp,self -genv UCX_NET_DEVICES eth0 -launcher ssh"
        yield [
            *_on(1),
            BIN / "mpirun",
            *options.split(),
            "-launcher-exec",
            login,
            "-hosts",
            addresses,
        ]


def round_trip_seconds() -> float:
    """Between the first two of the `slow_hosts`."""
    return float(subprocess.check_output([*_on(1), sys.executable, "-c", _ROUND_TRIP], timeout=60))


def _on(host: int) -> list[str]:
    return ["ip", "netns", "exec", f"{PREFIX}-{host}"]
