"""A run's state on disk: one frame of arrays (see `dse.launch.frames`) and its checksum."""

import hashlib
import json
import zlib
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dse import __version__
from dse.errors import InputError
from dse.formats.atomic import write_file
from dse.launch.frames import Frame, Parcel, decode, encode
from dse.settings import Settings

CHECKPOINT = ".dse-checkpoint"  # its name in the results folder
FORMAT = 1
_MAGIC = b"dse checkpoint\n\0"
_AFRESH = "or leave out --resume to start afresh"


@dataclass(frozen=True)
class Checkpoint:
    path: Path
    fingerprint: str  # of the inputs and settings that the state belongs to

    def save(self, state: Parcel) -> None:
        body = encode(Frame(__version__, self.fingerprint, parts={0: state}))
        stamp = np.array([FORMAT, zlib.crc32(body)], "<u8").tobytes()
        write_file(self.path, [_MAGIC, stamp, body])

    def load(self) -> Parcel | None:
        """The saved state, or None if there is none."""
        try:
            data = np.fromfile(self.path, np.uint8)
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            raise InputError(f"{self.path}: {error.strerror}. Mend that, {_AFRESH}.") from error
        frame = self._checked(data)
        if frame.kind != __version__:
            raise InputError(
                f"{self.path} was written by dse {frame.kind}, and this is {__version__}. "
                f"Resume with that version, {_AFRESH}."
            )
        if frame.text != self.fingerprint:
            raise InputError(
                f"{self.path} is a checkpoint of another run: the network, measurements or "
                f"settings differ. Restore them, choose another --out, {_AFRESH}."
            )
        return frame.parts[0]

    def discard(self) -> None:
        with suppress(OSError):
            self.path.unlink()

    def discard_drafts(self) -> None:
        """Remove what a run that was killed while saving left behind."""
        for path in self.path.parent.glob(f".{self.path.name}.*.tmp"):
            with suppress(OSError):
                path.unlink()

    def _checked(self, data: Any) -> Frame:
        magic, stamp, body = np.split(data, [len(_MAGIC), len(_MAGIC) + 16])
        if magic.tobytes() == _MAGIC and len(body):
            version, checksum = stamp.view("<u8").tolist()
            if version > FORMAT:
                raise InputError(
                    f"{self.path} has format {version}, and this dse reads up to {FORMAT}. "
                    f"Upgrade dse, {_AFRESH}."
                )
            with suppress(ValueError):
                if checksum == zlib.crc32(body.data) and 0 in (frame := decode(body)).parts:
                    return frame
        raise InputError(f"{self.path} is damaged or no checkpoint. Restore it, {_AFRESH}.")


def fingerprint(files: Iterable[Path], facts: Any = None) -> str:
    """A digest of what these files hold, and of plain data."""
    digests = [file_digest(path) for path in files]
    return hashlib.sha256(json.dumps([digests, facts]).encode()).hexdigest()


def file_digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from error


def result_settings(settings: Settings) -> dict[str, Any]:
    """The settings that bear on the results. A resumed run may change the others."""
    areas = "a map" if isinstance(settings.areas, Path) else settings.areas
    return asdict(settings) | {"areas": areas, "timeout": None, "checkpoint_seconds": None}
