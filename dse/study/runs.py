"""A study's runs on the ranks of a job: side by side, or in turn when ranks are what it sweeps."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dse.errors import DseError
from dse.formats.networks.load import network_file
from dse.formats.scenario.schema import as_plain, parse
from dse.grid.network import Network
from dse.grid.readings import Readings
from dse.grid.simulation import Simulation
from dse.protocol.wire import pack_json, unpack_json
from dse.records import Estimate, Outcome
from dse.runs.collective import Collective
from dse.runs.session import Session
from dse.study.packing_cost import measured_cost
from dse.study.plan import Run
from dse.study.projection import modelled_parts
from dse.study.trial import Record, Solver, draw, failure, measure
from dse.transport.failures import describe, from_text
from dse.transport.frames import Frame
from dse.transport.host import leave
from dse.transport.link import Link, SilenceError
from dse.transport.placement import place

Finished = Iterator[tuple[Run, Record]]


def side_by_side(runs: list[Run], link: Link | None) -> Finished:
    """Each run on one rank. They are dealt out at random, so that no rank gets the slow ones."""
    size = link.size if link else 1
    owner = np.random.default_rng(0).permutation(len(runs)) % size
    if link:
        shares = {
            rank: _frame(
                "runs", [(int(k), as_plain(runs[k])) for k in np.flatnonzero(owner == rank)]
            )
            for rank in range(1, size)
        }
        link.flush(link.post(shares), math.inf)
    awaited = set(np.flatnonzero(owner).tolist())

    def arrivals(deadline: float) -> Finished:
        while link and awaited and (received := link.receive(deadline)):
            sender, frame = received
            if frame.kind == "failure":
                raise from_text(frame.text, sender)
            k, record = _content(frame)
            awaited.discard(k)
            yield runs[k], record

    for k in np.flatnonzero(owner == 0):
        yield runs[k], _attempt(runs[k], _solve)
        yield from arrivals(0.0)
    yield from arrivals(math.inf)


def in_turn(runs: list[Run], link: Link | None) -> Finished:
    """Each run on as many ranks as it asks for, while the other ranks sleep."""
    warm = set()
    for run in runs:
        solve = _solve if link is None or run.ranks == 1 else partial(_solve_on_ranks, link)
        if (kind := (run.ranks, run.settings.method, run.settings.solver)) not in warm:
            warm.add(kind)
            _attempt(_warm_up(run), solve)
        yield run, _attempt(run, solve)


def serve_study(link: Link) -> None:
    """A worker's part. A run may take any time, so it waits without a deadline."""
    queue: list[tuple[int, Any]] = []
    while True:
        received = link.receive(0.0 if queue else math.inf)
        if received is None:
            k, plain = queue.pop()
            record = _attempt(parse(Run, plain), _solve)
            link.flush(link.post({0: _frame("record", (k, record))}), math.inf)
        elif (frame := received[1]).kind == "runs":
            queue = _content(frame)[::-1]
        elif frame.kind == "join":
            _serve_one_run(link, _content(frame))
        else:
            leave(link, frame)
            return


def _attempt(run: Run, solve: Solver) -> Record:
    data = None
    try:
        data = draw(run)
        return measure(run, data, solve)
    except SilenceError:
        raise
    except Exception as error:  # a study compares methods, and that one breaks down is a result
        return failure(describe(error), data)


def _warm_up(run: Run) -> Run:
    """A tiny run of the same method, which takes the imports out of the first measured time."""
    settings = replace(run.settings, areas=min(max(run.ranks, 2), 14), zero_injection="none")
    return replace(run, network=network_file("case14"), simulate=Simulation(), settings=settings)


def _solve(
    run: Run, network: Network, readings: Readings, link: Link | None = None
) -> tuple[Estimate, Outcome]:
    started, cpu = time.perf_counter(), time.thread_time()
    session = Session(network, run.settings, link)
    partitioning = time.thread_time() - cpu
    estimate, outcome = session.solve(readings)
    outcome.figures["seconds"] = time.perf_counter() - started
    if session.call_log.calls:
        outcome.figures |= _scaling_figures(run, session, partitioning)
    return estimate, outcome


def _scaling_figures(run: Run, session: Session, partitioning: float) -> dict[str, Any]:
    call_log, joining = session.call_log, session.team.seconds_since_call()

    def parts(n_ranks: int) -> dict[str, float]:
        ranks = place(session.tree, session.work, n_ranks)
        found = modelled_parts(call_log, session.tree, ranks, run.interconnect, measured_cost())
        return {
            "partitioning": partitioning,
            **found,
            "coordinator": found["coordinator"] + joining,
        }

    # The hand-out and the gathering of results come once, and grow with the network alone.
    ends = {stage: end for stage, _, end in call_log.rounds}
    exchanges = call_log.calls[ends["hand-out"] : ends["closing"]]
    projection = parts(session.tree.n_areas)
    return {
        "calls": len(exchanges),
        "bytes": int(sum(call.bytes_in.sum() + call.bytes_out.sum() for call in exchanges)),
        "area_seconds": sum(call.compute_seconds.sum() for call in call_log.calls),
        "projected_seconds": sum(projection.values()),
        **{f"projected_{name}_seconds": seconds for name, seconds in projection.items()},
        "projected_limit": max(projection, key=projection.__getitem__),
        "replayed_seconds": sum(parts(session.n_ranks).values()),
        "models": {str(count): float(sum(parts(count).values())) for count in run.modelled_ranks},
    }


def _solve_on_ranks(
    link: Link, run: Run, network: Network, readings: Readings
) -> tuple[Estimate, Outcome]:
    link.flush(link.post(dict.fromkeys(range(1, link.size), _frame("join", run.ranks))), math.inf)
    team = _first_ranks(link, run.ranks)
    assert team.link is not None
    team.link.timeout = run.settings.timeout
    solved = team.run(lambda: _solve(run, network, readings, team.link))
    assert solved is not None
    return solved


def _serve_one_run(link: Link, n_ranks: int) -> None:
    team = _first_ranks(link, n_ranks)
    try:
        if link.rank < n_ranks:
            team.run(lambda: None)
    except SilenceError:
        raise
    except (DseError, MemoryError):
        pass  # rank 0 has it too, and records it


def _first_ranks(link: Link, count: int) -> Collective:
    """Every rank must call this."""
    comm = link.comm.Split(int(link.rank < count), link.rank)
    team = Collective(comm)
    comm.free()
    return team


def _frame(kind: str, content: Any) -> Frame:
    return Frame(kind, parts={0: {"json": pack_json(content)}})


def _content(frame: Frame) -> Any:
    return unpack_json(frame.parts[0]["json"])
