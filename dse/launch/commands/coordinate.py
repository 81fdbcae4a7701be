"""`dse coordinate`: lead a federation whose utilities each run `dse join`."""

from argparse import Namespace
from pathlib import Path

from dse.errors import DseError, InputError, PeerError
from dse.federation.agreement import load_agreement
from dse.federation.names import COORDINATOR
from dse.federation.offer import offer
from dse.federation.run import check_results_folder
from dse.launch.party import require_federation
from dse.protocol.version import protocol_version
from dse.results.summary import exit_code
from dse.results.verdict import summary_text
from dse.runs.progress import say
from dse.transport.failures import describe
from dse.transport.stream import MEGABYTE, Address


def main(args: Namespace) -> int:
    require_federation()
    from dse.federation.coordination import Coordination
    from dse.transport.identity import load_identity
    from dse.transport.switchboard import Switchboard

    address, identity = Address.parse(args.listen, "--listen"), load_identity(args.identity)
    if identity.name != COORDINATOR:
        raise InputError(
            f"{args.identity} is the identity of {identity.name}. Make the coordinator's with "
            f"`dse identity {COORDINATOR}`."
        )
    agreement = load_agreement(Path(args.federation), args.set)
    check_results_folder(args.out, agreement)
    coordination = Coordination(agreement, args.out, args.resume)
    max_bytes = int(args.max_message * MEGABYTE)
    board = Switchboard(
        address, identity, args.trust, agreement.names, offer(agreement), max_bytes, say
    )
    reason = None  # after an interrupt the utilities wait, so that --resume finds them there
    try:
        say(f"listening on {board.address}, with protocol version {protocol_version()}")
        summary = coordination.lead(board, args.wait or agreement.settings.timeout)
        reason = ""
    except Exception as error:
        reason = _shareable(error)
        if isinstance(error, DseError | MemoryError | BrokenPipeError):
            raise
        raise PeerError(f"The coordinator failed: {describe(error)}") from error
    finally:
        board.close(reason)
    print(f"{summary_text(summary)}\nResults are in {args.out}, and each utility has its own")
    return exit_code(summary["status"])


def _shareable(error: Exception) -> str:
    """An `InputError` may quote what one utility has declared to another."""
    if isinstance(error, PeerError):
        return str(error)
    is_input = isinstance(error, InputError)
    cause = "The parties' inputs do not fit together" if is_input else "It has failed"
    return f"{cause}, and its operator can say more."
