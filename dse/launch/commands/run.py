"""`dse run`: rank 0 leads the run, and the other ranks serve it."""

import time
from argparse import Namespace
from functools import partial

from dse.launch.guard import run_job
from dse.launch.host import Host, serve
from dse.launch.link import Link


def main(args: Namespace) -> int:
    return run_job(partial(_lead, args, time.perf_counter()), _follow)


def _lead(args: Namespace, started: float, link: Link | None) -> int:
    from dse.launch.pooled_run import run_pooled

    return run_pooled(args, link, started)


def _follow(link: Link) -> None:
    # Imported only now that MPI is up, so that the workers do it while rank 0 reads.
    from dse.launch.pooled import PooledSite

    serve(link, Host(PooledSite))
