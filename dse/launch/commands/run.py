"""`dse run`: rank 0 leads the run, and the other ranks serve it."""

import gc
import time
from argparse import Namespace
from functools import partial
from pathlib import Path

from dse.errors import InputError
from dse.launch.guard import run_job
from dse.transport.frames import NamedArrays
from dse.transport.host import Host, Site, serve
from dse.transport.link import Link


def main(args: Namespace) -> int:
    return run_job(partial(_lead, args, time.perf_counter()), partial(_follow, args))


def _lead(args: Namespace, started: float, link: Link | None) -> int:
    from dse.federation.agreement import is_federation
    from dse.launch.pooled_run import run_pooled

    if is_federation(Path(args.scenario)):
        from dse.federation.run import run_federation

        return run_federation(args, link, started)
    return run_pooled(args, link, started)


def _follow(args: Namespace, link: Link) -> None:
    # Imported only now that MPI is up, so that the workers do it while rank 0 reads. Modules are no
    # garbage, and sparing the collector them saves a tenth of a worker's start and exit.
    gc.disable()
    from dse.federation.agreement import is_federation
    from dse.runs.pooled import PooledSite

    gc.freeze()
    gc.enable()
    try:
        in_federation = is_federation(Path(args.scenario))
    except InputError:  # rank 0 will say so, if it matters
        in_federation = False

    def open_site(area: int, arrays: NamedArrays) -> Site:
        # A utility's own file decides, or a coordinator could hand its rank unchecked arrays.
        if not in_federation and "federation" not in arrays:
            return PooledSite(area, arrays)
        from dse.federation.run import open_utility

        return open_utility(args, area, arrays)

    serve(link, Host(open_site))
