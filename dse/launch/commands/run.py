"""`dse run`: rank 0 leads the run, and the other ranks serve it."""

import gc
import time
from argparse import Namespace
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from dse.errors import InputError
from dse.formats.folder_lock import locked_folder
from dse.launch.guard import run_job
from dse.runs.progress import say
from dse.transport.frames import NamedArrays
from dse.transport.host import Host, Site, serve
from dse.transport.link import Link


def main(args: Namespace) -> int:
    lead = partial(_lead, args, time.perf_counter())
    return run_job(lead, partial(_follow, args), args.out, args.resume)


def _lead(args: Namespace, started: float, link: Link | None) -> int:
    from dse.federation.agreement import is_federation, load_agreement
    from dse.launch.pooled_run import run_pooled

    gc.freeze()  # the modules, so that collecting the areas' garbage does not go over them
    if not is_federation(Path(args.scenario)):
        return run_pooled(args, link, started)
    if args.cgmes_sv:
        raise InputError("--cgmes-sv needs a scenario with the whole model, not a federation.")
    if args.format != "csv":
        raise InputError(f"a federation writes CSV tables. Leave out --format {args.format}.")
    from dse.federation.run import run_federation, utility_ranks

    names = load_agreement(Path(args.scenario), args.set).names
    with ExitStack() as held:
        for name, rank in zip(
            names, utility_ranks(len(names), link.size if link else 1), strict=True
        ):
            if rank == 0:
                _lock_utility(held, args.out, name)
        return run_federation(args, link, started)


def _follow(args: Namespace, link: Link) -> None:
    # Imported only now that MPI is up, so that the workers do it while rank 0 reads. Modules are no
    # garbage, and sparing the collector them saves a tenth of a worker's start and exit.
    gc.disable()
    from dse.federation.agreement import is_federation, load_agreement
    from dse.runs.pooled import PooledSite
    from dse.transport.tree_host import TreeHost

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

        site = open_utility(args, area, arrays)
        _lock_utility(held, args.out, load_agreement(Path(args.scenario), args.set).names[area])
        return site

    with ExitStack() as held:
        serve(link, (Host if in_federation else TreeHost)(open_site))


def _lock_utility(held: ExitStack, out: Path, name: str) -> None:
    """Its own rank does this, because its results may be on a disk that rank 0 cannot see."""
    from dse.federation.names import folder_name

    held.enter_context(locked_folder(out / folder_name(name), say))
