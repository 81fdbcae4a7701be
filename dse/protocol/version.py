"""The protocol's version: a digest of the declarations, so that it changes whenever they do."""

import hashlib
from collections.abc import Sequence
from dataclasses import fields, is_dataclass
from enum import Enum
from functools import cache
from typing import Annotated, Any, Literal, get_args, get_origin, get_type_hints

from dse.protocol import federation
from dse.protocol.endpoint import Order
from dse.protocol.order import ESTIMATOR
from dse.protocol.wire import Wire
from dse.records import Outcome
from dse.settings import Settings

# Raise this when a message changes its meaning and keeps its form.
REVISION = 1


@cache
def protocol_version() -> str:
    return version_of([federation.ORDER, ESTIMATOR], [Settings, Outcome])


def version_of(orders: Sequence[Order], records: Sequence[type] = ()) -> str:
    """Of each step's name, messages and predecessors, and of the `records` that travel as text."""
    steps = [
        (table, step.name, _form(step.request), _form(step.reply), _names(before))
        for table, order in enumerate(orders)
        for step, before in order.items()
    ]
    text = repr([sorted(steps), [_form(record) for record in records]])
    return f"{REVISION}-{hashlib.sha256(text.encode()).hexdigest()[:8]}"


def _names(steps: Any) -> list[str] | None:
    return None if steps is None else sorted({step.name if step else "" for step in steps})


def _form(hint: Any) -> Any:
    """A type as plain data that depends on no module's name, and on no release of a library."""
    origin, arguments = get_origin(hint), get_args(hint)
    if origin is Annotated:
        if not isinstance(wire := arguments[1], Wire):
            return wire.name
        shape = [length.name if isinstance(length, Enum) else length for length in wire.shape]
        return type(wire).__name__, shape, wire.dtype.__name__, wire.optional
    if origin is Literal:
        return sorted(map(str, arguments))
    if origin is not None:
        return sorted(repr(_form(argument)) for argument in arguments)
    if isinstance(hint, type) and is_dataclass(hint):
        hints = get_type_hints(hint, include_extras=True)
        return [(field.name, _form(hints[field.name])) for field in fields(hint)]
    if isinstance(hint, type) and issubclass(hint, Enum):
        return [(member.name, member.value) for member in hint]
    return getattr(hint, "__name__", repr(hint))
