"""A run's state on disk: one frame of arrays (see `dse.transport.frames`) and its checksum."""

import json
import zlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dse import __version__
from dse.errors import InputError
from dse.formats.atomic import write_file
from dse.protocol.wire import NamedArrays
from dse.runs.fingerprint import Fingerprint, differences, from_json
from dse.transport.frames import Frame, decode, encode

CHECKPOINT = ".dse-checkpoint"  # its name in the results folder
FORMAT = 1
# The section of a state that only the release which wrote it can use. Others start the scan cold.
SOLVER = "solver"
_MAGIC = b"dse checkpoint\n\0"
_AFRESH = "or leave out --resume to start afresh"


@dataclass(frozen=True)
class Checkpoint:
    path: Path
    fingerprint: Fingerprint  # of the inputs and settings that the state belongs to

    def save(self, state: NamedArrays) -> None:
        body = encode(Frame(__version__, json.dumps(self.fingerprint), parts={0: state}))
        stamp = np.array([FORMAT, zlib.crc32(body)], "<u8").tobytes()
        write_file(self.path, [_MAGIC, stamp, body])

    def load(self) -> NamedArrays | None:
        """The saved state, or None if there is none."""
        try:
            data = np.fromfile(self.path, np.uint8)
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            raise InputError(f"{self.path}: {error.strerror}. Mend that, {_AFRESH}.") from error
        frame, then = self._checked(data)
        if changed := differences(then, self.fingerprint):
            raise InputError(
                f"{self.path} is a checkpoint of another run, which differs in "
                f"{', '.join(changed[:5])}. Restore those, choose another --out, {_AFRESH}."
            )
        state = frame.parts[0]
        if frame.kind == __version__:
            return state
        return {name: array for name, array in state.items() if SOLVER not in name.split("/")}

    def discard(self) -> None:
        with suppress(OSError):
            self.path.unlink()

    def discard_drafts(self) -> None:
        """Remove what a run that was killed while saving left behind."""
        for path in self.path.parent.glob(f".{self.path.name}.*.tmp"):
            with suppress(OSError):
                path.unlink()

    def _checked(self, data: Any) -> tuple[Frame, Fingerprint]:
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
                    return frame, from_json(json.loads(frame.text))
        raise InputError(f"{self.path} is damaged or no checkpoint. Restore it, {_AFRESH}.")
