"""What a launcher's environment variables say of this host."""

import os

_LOCAL_SIZES = ("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS")


def is_crowded(size: int) -> bool:
    """Whether this host has more ranks than this process has cores."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return first_number(_LOCAL_SIZES, size) > (cores or 1)


def first_number(keys: tuple[str, ...], default: int) -> int:
    """The value of the first of these variables that holds a whole number."""
    values = (os.environ.get(key, "") for key in keys)
    return next((int(value) for value in values if value.isdecimal()), default)
