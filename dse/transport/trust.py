"""The trust folder: the one certificate that is pinned for each other party."""

from collections.abc import Callable, Collection
from pathlib import Path

from dse.errors import InputError
from dse.transport.identity import Certificate, read_certificate


def read_trust(
    folder: Path, names: Collection[str], notify: Callable[[str], None]
) -> dict[str, Certificate]:
    """The certificates of those of `names` that have one. A lapsed one yields to a valid one."""
    try:
        paths = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(
            f"--trust {folder}: {error.strerror}. Give the folder of the other parties' .crt files."
        ) from None
    found: dict[str, tuple[Certificate, Path]] = {}
    for path in paths:
        if path.suffix.lower() != ".crt" or path.name.startswith("."):
            continue
        try:
            certificate = read_certificate(path)
        except InputError as error:
            notify(f"ignored: {error}")
            continue
        name = certificate.name
        if name not in names:
            continue
        if path.stem in names and path.stem != name:
            raise InputError(
                f"{path} is a certificate in the name of {name}, not {path.stem}. Remove it, and "
                f"ask {path.stem} for its own."
            )
        earlier, place = found.setdefault(name, (certificate, path))
        if earlier.lapse:
            found[name] = certificate, path
        elif earlier != certificate and not certificate.lapse:
            raise InputError(
                f"{place} and {path} are different certificates in the name of {name}. Ask {name} "
                "which fingerprint is its own, and remove the other."
            )
    return {name: certificate for name, (certificate, _) in found.items()}
