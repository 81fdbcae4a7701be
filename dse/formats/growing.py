"""Files that grow in batches, and hold whole batches only, whenever the writer dies."""

import os
import shutil
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from dse.formats.atomic import signals_deferred


class GrowingFiles:
    """An append can be cut short, but a rename cannot.

    So each file has a twin in `scratch` that is one batch behind. The twin catches up, takes the
    new batch, and the two trade places. Every byte is written twice, and no more.
    """

    def __init__(self, folder: Path, scratch: Path, names: Sequence[str]) -> None:
        self._pairs = {name: (folder / name, scratch / f"{name}.twin") for name in names}

    def sizes(self) -> dict[str, int]:
        return {name: _size(shown) for name, (shown, _) in self._pairs.items()}

    def cut(self, sizes: Mapping[str, int]) -> None:
        """Go back to the state that `sizes` recorded."""
        for name, (shown, twin) in self._pairs.items():
            twin.unlink(missing_ok=True)
            os.truncate(shown, sizes[name])

    def append(self, batch: Mapping[str, Iterable[bytes]]) -> None:
        try:
            for name, (shown, twin) in self._pairs.items():
                _extend(twin, shown, batch[name])
        except BaseException:
            # The twins are no longer the start of their files, and a full disk needs the room.
            for _, twin in self._pairs.values():
                twin.unlink(missing_ok=True)
            raise
        with signals_deferred():
            for shown, twin in self._pairs.values():
                _trade(shown, twin)


def _extend(twin: Path, shown: Path, chunks: Iterable[bytes]) -> None:
    with twin.open("ab") as file:
        if shown.exists():
            with shown.open("rb") as ahead:
                ahead.seek(file.tell())
                shutil.copyfileobj(ahead, file)
        file.writelines(chunks)
        file.flush()
        os.fsync(file.fileno())


def _trade(shown: Path, twin: Path) -> None:
    kept = twin.with_suffix(".kept")
    kept.unlink(missing_ok=True)
    # Without hard links there is no twin afterwards, and the next batch copies the whole file.
    with suppress(OSError):
        os.link(shown, kept)
    os.replace(twin, shown)
    if kept.exists():
        os.replace(kept, twin)


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0
