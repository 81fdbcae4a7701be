"""`dse identity`: make a party's private key, and the certificate that it hands to others."""

from argparse import Namespace
from datetime import UTC, datetime, timedelta

from dse.federation.names import COORDINATOR, check_names, folder_name
from dse.launch.party import require_federation


def main(args: Namespace) -> int:
    require_federation()
    from dse.transport.identity import certificate_file, create_identity

    if args.name != COORDINATOR:
        check_names([args.name])
    key_file, now = args.out / f"{folder_name(args.name)}.key", datetime.now(UTC)
    certificate = create_identity(args.name, key_file, now, now + timedelta(args.days))
    others = "every utility" if args.name == COORDINATOR else "the coordinator"
    print(
        f"Wrote {key_file}. Keep it to yourself.\n"
        f"Wrote {certificate_file(key_file)}, valid until {certificate.end:%Y-%m-%d}. Hand it to "
        f"{others}, and confirm its fingerprint by another way, such as the telephone:\n"
        f"  {certificate.fingerprint}"
    )
    return 0
