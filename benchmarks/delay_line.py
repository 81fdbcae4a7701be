"""Links that hold every IP packet for a while, for kernels without netem.

    python -m benchmarks.delay_line MILLISECONDS COUNT

It makes the tun devices near1, far1, near2, … in its own network namespace, prints a line, and
passes packets between each pair until its standard input closes. As packets are delayed, and not
a stream, TCP's own round trips count too.
"""

import fcntl
import os
import select
import struct
import sys
import time
from collections import deque
from contextlib import suppress

TUNSETIFF, IFF_TUN, IFF_NO_PI = 0x400454CA, 0x0001, 0x1000


def main(delay: float, count: int) -> None:
    other_end = {}
    for link in range(1, count + 1):
        near, far = tun(f"near{link}"), tun(f"far{link}")
        other_end |= {near: far, far: near}
    print("ready", flush=True)
    held: deque[tuple[float, int, bytes]] = deque()
    while True:
        wait = max(held[0][0] - time.monotonic(), 0) if held else None
        readable = select.select([sys.stdin, *other_end], [], [], wait)[0]
        if sys.stdin in readable:
            return
        for end in readable:
            with suppress(BlockingIOError):
                while packet := os.read(end, 2**16):
                    held.append((time.monotonic() + delay, other_end[end], packet))
        while held and held[0][0] <= time.monotonic():
            with suppress(OSError):  # that end is not up yet
                os.write(*held.popleft()[1:])


def tun(name: str) -> int:
    descriptor = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
    fcntl.ioctl(descriptor, TUNSETIFF, struct.pack("16sH22x", name.encode(), IFF_TUN | IFF_NO_PI))
    return descriptor


if __name__ == "__main__":
    main(float(sys.argv[1]) / 1000, int(sys.argv[2]))
