"""Writes that happen whole or not at all, and never over an input."""

import os
import shutil
import signal
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from dse.errors import InputError, OutputError

Content = str | bytes | Iterable[bytes]


def write_file(path: Path, content: Content, inputs: Iterable[Path] = ()) -> None:
    """Create or replace one file. A reader sees the old one or the new one."""
    refuse_inputs([path], inputs)
    draft = path.with_name(f".{path.name}.{uuid4().hex[:8]}.tmp")
    with writing_to(path):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            _sync(_write(draft, content))
            os.replace(draft, path)
        finally:
            with suppress(OSError):
                draft.unlink()


def write_files(
    folder: Path,
    files: Mapping[str, Content],
    inputs: Iterable[Path] = (),
    obsolete: Sequence[str] = (),
) -> None:
    """Create or replace a set of files, by their paths within `folder`.

    The `obsolete` files leave with the old set, and all others are kept. See `publish` for what a
    reader can see.
    """
    refuse_inputs([folder / name for name in (*files, *obsolete)], inputs)
    drafts = folder / f".dse-new-{uuid4().hex[:8]}"
    with writing_to(folder):
        try:
            with ThreadPoolExecutor(1) as disk:  # takes one file while the next is made
                syncs = []
                for name, content in files.items():
                    (drafts / name).parent.mkdir(parents=True, exist_ok=True)
                    syncs.append(disk.submit(_sync, _write(drafts / name, content)))
                for sync in syncs:
                    sync.result()
            publish(drafts, folder, list(files), obsolete)
        finally:
            shutil.rmtree(drafts, ignore_errors=True)


def publish(drafts: Path, folder: Path, names: Sequence[str], obsolete: Sequence[str] = ()) -> None:
    """Move finished files from `drafts` into `folder`, never leaving old and new side by side.

    The old files all leave before a new one arrives. The last name leaves first and arrives last,
    so wherever it stands, its whole set does. Only SIGKILL or a power cut can stop the renames
    midway, and then the old files are still in `.dse-old-*`.
    """
    old = folder / f".dse-old-{uuid4().hex[:8]}"
    leaving = [(folder / name, old / name) for name in dict.fromkeys([*reversed(names), *obsolete])]
    moves = [move for move in leaving if os.path.lexists(move[0])]
    moves += [(drafts / name, folder / name) for name in names]
    done: list[tuple[Path, Path]] = []
    with signals_deferred():
        try:
            for source, target in moves:
                target.parent.mkdir(parents=True, exist_ok=True)
                os.replace(source, target)
                done.append((source, target))
        except OSError:
            for source, target in reversed(done):
                os.replace(target, source)
            shutil.rmtree(old, ignore_errors=True)
            raise
        shutil.rmtree(old, ignore_errors=True)


def refuse_existing(paths: Iterable[Path], work: str) -> None:
    """Refuse to replace any of these files, which no earlier `work` of this kind wrote."""
    for path in paths:
        if path.exists():
            raise InputError(
                f"{path} is not from an earlier {work} and would be overwritten. "
                "Move it, or choose another --out."
            )


def refuse_inputs(targets: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Raise `InputError` if a target is a folder, or an input under any of its names."""
    sources = [source for source in inputs if os.path.exists(source)]
    for target in filter(os.path.exists, targets):
        if target.is_dir():
            raise InputError(f"{target} is a folder, so it cannot be written; choose another --out")
        if any(target.samefile(source) for source in sources):
            raise InputError(
                f"{target} is an input of this run and would be overwritten; choose another --out"
            )


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Turn the system's refusals into an `OutputError` that names the place."""
    try:
        yield
    except FileExistsError as error:
        raise OutputError(f"cannot write {path}: {error.filename} is not a folder") from error
    except OSError as error:
        raise OutputError(f"cannot write {path}: {error.strerror or error}") from error


@contextmanager
def signals_deferred() -> Iterator[None]:
    """Hold Ctrl-C and SIGTERM until the block ends."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    # A signal mask would not do: another thread could still take the signal.
    caught: list[int] = []
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    restorable = {number: handler for number, handler in handlers.items() if handler is not None}
    for number in restorable:
        signal.signal(number, lambda received, _: caught.append(received))
    try:
        yield
    finally:
        for number, handler in restorable.items():
            signal.signal(number, handler)
        for received in caught:
            signal.raise_signal(received)


def _write(path: Path, content: Content) -> Path:
    if isinstance(content, str):
        content = content.encode(errors="replace")
    with path.open("wb") as file:
        file.writelines([content] if isinstance(content, bytes) else content)
    return path


def _sync(path: Path) -> None:
    with path.open("r+b") as file:
        os.fsync(file.fileno())
