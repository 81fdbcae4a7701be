"""`dse join`: take part in a federation as one utility, over one outgoing connection."""

import json
from argparse import Namespace
from pathlib import Path

from dse.errors import DseError, InputError, PeerError
from dse.federation.agreement import load_agreement
from dse.federation.folder import MANIFEST
from dse.federation.member import Choices, Member
from dse.federation.names import COORDINATOR
from dse.federation.sent_log import INDEX
from dse.launch.party import require_federation
from dse.results.summary import exit_code
from dse.results.verdict import summary_text
from dse.runs.progress import say
from dse.transport.failures import describe
from dse.transport.stream import MEGABYTE, Address, printable

# Once its results are complete, a utility stays only in case its last answer was lost.
_SECONDS_AFTER_FINISHING = 30.0


def main(args: Namespace) -> int:
    require_federation()
    from dse.transport.identity import load_identity
    from dse.transport.trust import read_trust
    from dse.transport.uplink import Uplink

    address, identity = Address.parse(args.connect, "--connect"), load_identity(args.identity)
    if identity.name == COORDINATOR:
        raise InputError(f"{args.identity} is the coordinator's identity. Give the utility's own.")
    coordinator = read_trust(args.trust, [COORDINATOR], say).get(COORDINATOR)
    if coordinator is None or coordinator.lapse:
        raise InputError(
            f"The coordinator's certificate in {args.trust} "
            f"{coordinator.lapse if coordinator else 'is missing'}. Ask the coordinator for its "
            f"{COORDINATOR}.crt, and put it there."
        )
    member = Member(_choices(args, identity.name))
    uplink = Uplink(address, identity, coordinator, int(args.max_message * MEGABYTE), say)
    say(
        f"{identity.name} answers up to {args.budget:,} steps for each scan, in messages of up to "
        f"{args.max_message:g} MB, and logs all that it sends in {args.out / INDEX}"
    )
    try:
        reason = uplink.serve(
            member, lambda: _SECONDS_AFTER_FINISHING if member.has_finished else args.wait
        )
    except PeerError as error:
        raise PeerError(f"{identity.name} has left the run: {error}") from None
    except (DseError, MemoryError, BrokenPipeError):
        raise
    except Exception as error:
        raise PeerError(f"{identity.name} failed: {describe(error)}") from error
    if reason is None and not member.has_finished:
        raise PeerError(
            f"No coordinator at {address} for {args.wait:g} s (--wait). Any finished scans are "
            "kept: join again with --resume."
        )
    if not member.has_finished:
        cause = reason or f"It had finished without {identity.name}."
        raise PeerError(f"The coordinator ended the run. {cause}")
    return _report(args.out, member)


def _choices(args: Namespace, name: str) -> Choices:
    if not (args.folder / MANIFEST).is_file():
        raise InputError(f"{args.folder} has no {MANIFEST}. Give the utility's own folder.")
    expected = load_agreement(args.expect) if args.expect else None
    return Choices(name, args.folder, args.out, args.resume, args.budget, args.solver, expected)


def _report(out: Path, member: Member) -> int:
    assert member.budget
    say(f"the busiest scan took {member.budget.most_spent:,} steps of its budget")
    summary = json.loads((out / "summary.json").read_bytes())
    # The notices are the coordinator's words.
    print(*map(printable, summary_text(summary).split("\n")), f"Results are in {out}", sep="\n")
    return exit_code(summary["status"])
