"""One writer at a time in a results folder.

The lock is a POSIX record lock on a file in the folder, so the system ends it with its process.
Unlike `flock`, or any lock on the folder itself, it reaches other hosts on both NFS and GPFS.
"""

import errno
import fcntl
import os
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from dse.errors import InputError
from dse.formats.atomic import signals_deferred, writing_to

LOCK_FILE = ".dse-lock"
_ATTEMPTS = 5  # one fails only if another run leaves the folder at that very moment

# A record lock belongs to a whole process, so its threads take turns here. The key is the
# process id, as a forked child inherits this table but no lock, and the folder's device and inode.
_threads: dict[tuple[int, int, int], int] = {}


@contextmanager
def locked_folder(
    folder: Path, notify: Callable[[str], None] = warnings.warn, patience: float = 0.0
) -> Iterator[None]:
    """Be the only writer of `folder`, or raise `InputError` with nothing changed.

    The folder is made if need be, and removed again if it stays empty. A thread may lock a folder
    that it already holds. Where the file system has no locks, `notify` is told and the block runs.
    Another process is given `patience` seconds to let go.
    """
    with ExitStack() as held:
        with writing_to(folder), signals_deferred():
            for attempts_left in reversed(range(_ATTEMPTS)):
                try:
                    held.enter_context(_folder_made(folder))
                    held.enter_context(_thread_lock(folder, notify, patience))
                    break
                except OSError as error:
                    if error.errno not in (errno.ENOENT, errno.ESTALE) or not attempts_left:
                        raise
        yield


@contextmanager
def _folder_made(folder: Path) -> Iterator[None]:
    made = []
    try:
        for path in [*reversed(folder.parents), folder]:
            if not path.exists():
                with suppress(FileExistsError):
                    path.mkdir()
                    made.append(path)
            if os.path.lexists(path) and not path.is_dir():
                raise InputError(f"{path} is a file, not a folder; choose another --out")
        yield
    finally:
        for path in reversed(made):
            with suppress(OSError):
                path.rmdir()


@contextmanager
def _thread_lock(folder: Path, notify: Callable[[str], None], patience: float) -> Iterator[None]:
    status, thread = folder.stat(), threading.get_ident()
    key = os.getpid(), status.st_dev, status.st_ino
    if _threads.get(key) == thread:
        yield
        return
    if _threads.setdefault(key, thread) != thread:
        raise _in_use(folder)
    try:
        with _process_lock(folder, notify, patience):
            yield
    finally:
        del _threads[key]


@contextmanager
def _process_lock(folder: Path, notify: Callable[[str], None], patience: float) -> Iterator[None]:
    path = folder / LOCK_FILE
    with ExitStack() as held:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
        held.callback(os.close, descriptor)
        unlockable = None
        try:
            _take_lock(descriptor, folder, time.monotonic() + patience)
        except OSError as error:
            unlockable = error.strerror or str(error)
        # A holder removes the file before it lets go, and a lock on that file excludes nobody.
        if not os.path.samestat(os.fstat(descriptor), path.stat()):
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT))
        held.callback(_remove, path)
        with suppress(OSError):  # so that a colleague can take over the file of a killed run
            os.fchmod(descriptor, 0o666)
        if unlockable:
            notify(
                f"{folder} cannot be locked on this file system ({unlockable}): going on, "
                "but make sure that no other run writes to it"
            )
        yield


def _take_lock(descriptor: int, folder: Path, deadline: float) -> None:
    while True:
        with suppress(BlockingIOError, PermissionError):  # POSIX allows either
            fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return
        if time.monotonic() >= deadline:
            raise _in_use(folder)
        time.sleep(0.05)


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def _in_use(folder: Path) -> InputError:
    return InputError(
        f"{folder} is in use by another run of dse. Wait for it to end, or choose another folder."
    )
