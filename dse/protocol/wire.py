"""Messages as arrays. One codec checks every field, in both directions and on every transport.

A message is a frozen dataclass. Its fields are numbers (float, int, bool or an IntEnum), arrays
annotated with their `Wire` shape, or `Text`. Numbers travel as float64, and arrays as declared.
"""

import cmath
import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from enum import Enum
from typing import Annotated, Any, TypeVar, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import NDArray

from dse.linalg.triangle import packed, packed_length, unpacked

NamedArrays = Mapping[str, NDArray[Any]]  # of booleans or numbers

NUMBERS = "#"  # the array that holds all of a message's single numbers
_ELEMENTS = {float: np.float64, complex: np.complex128, int: np.int64, bool: np.bool_}


class Size(Enum):
    """A length that an earlier message fixed for this area (see `Message.sizes`)."""

    __hash__ = object.__hash__  # Enum's own is Python code, and every array's check takes it

    BOUNDARY = "two variables for each state entry that another area holds too"
    COMPONENTS = "the connected parts of the area"
    ANNOUNCED = "the entries of W that another area may hold"
    SHARED = "the entries of W that another area does hold"
    TIES = "its tie lines, open or closed"


class Wire:
    """An array's shape and element type. A length given by a word is free, but is the same
    wherever that word stands in the message. An `optional` array may be None."""

    def __init__(self, *shape: int | Size | str, dtype: type = float, optional: bool = False):
        self.shape, self.dtype, self.optional = shape, dtype, optional
        self.element = np.dtype(_ELEMENTS[dtype])
        self.is_free = any(isinstance(length, str) for length in shape)


class Symmetric(Wire):
    """A symmetric matrix, of which one triangle travels."""

    def __init__(self, size: Size, optional: bool = False):
        super().__init__(size, size, optional=optional)


class Opaque(Enum):
    TEXT = "plain data, as the bytes of its JSON"
    RECORD = "named arrays of any shape, between ranks that trust each other"


Text = Annotated[Any, Opaque.TEXT]
Record = Annotated[NamedArrays, Opaque.RECORD]


@dataclass(frozen=True, eq=False)
class Message:
    """By itself, the message with nothing in it."""

    def sizes(self) -> Mapping[Size, int]:
        """The lengths that this message fixes for later ones."""
        return {}


EMPTY = Message()
M = TypeVar("M", bound=Message)
T = TypeVar("T")


class MalformedError(ValueError):
    """Completes the sentence "It sent ..."."""


class Codec:
    """One end of the conversation with one area."""

    def __init__(self) -> None:
        self._sizes: dict[Size, int] = {}
        self._shapes: dict[Wire, tuple[int, ...]] = {}  # of the arrays with no free length

    def encode(self, message: Message) -> dict[str, NDArray[Any]]:
        """Copies in one memory layout, so that no result depends on whether it crossed ranks."""
        schema, arrays = _SCHEMAS[type(message)], {}
        if schema.numbers:
            arrays[NUMBERS] = np.array([getattr(message, name) for name in schema.numbers], float)
        for name, wire in schema.arrays.items():
            if (array := getattr(message, name)) is None:
                continue
            is_symmetric = name in schema.symmetric
            arrays[name] = (
                packed(array) if is_symmetric else np.array(array, wire.element, order="C")
            )
        for name, kind in schema.opaque.items():
            value = getattr(message, name)
            arrays |= {name: pack_json(value)} if kind is Opaque.TEXT else prefixed(name, value)
        if schema.fixes_sizes:
            self._learn(message)
        return arrays

    def decode(self, kind: type[M], arrays: NamedArrays) -> M:
        """Raises `MalformedError` unless the arrays are exactly those that `kind` declares."""
        schema = _SCHEMAS[kind]
        if not (arrays or schema.has_fields):
            return kind()
        values = self._fields(schema, arrays, {})
        for name in schema.symmetric:
            values[name] = None if values[name] is None else unpacked(values[name])
        message = kind(**values)
        if schema.fixes_sizes:
            self._learn(message)
        return message

    def check(self, kind: type[Message], arrays: NamedArrays) -> dict[str, int]:
        """`decode` for arrays that are only passed on. Returns their free lengths."""
        free: dict[str, int] = {}
        self._fields(_SCHEMAS[kind], arrays, free)
        return free

    def _fields(
        self, schema: "_Schema", arrays: NamedArrays, free: dict[str, int]
    ) -> dict[str, Any]:
        left = dict(arrays)
        values = _numbers(schema.numbers, left.pop(NUMBERS, None)) if schema.numbers else {}
        for name, wire in schema.arrays.items():
            array = left.pop(name, None)
            is_absent = array is None and wire.optional
            values[name] = None if is_absent else self._checked(name, wire, array, free)
        for name, opaque in schema.opaque.items():
            if opaque is Opaque.TEXT:
                values[name] = _plain_data(name, left.pop(name, None))
            else:
                values[name] = section(name, left)
                left = {} if len(values[name]) == len(left) else _outside(name, left)
        if left:
            raise MalformedError("an array that the step does not declare")
        return values

    def _learn(self, message: Message) -> None:
        self._sizes |= message.sizes()
        self._shapes.clear()

    def _checked(
        self, name: str, wire: Wire, array: NDArray[Any] | None, free: dict[str, int]
    ) -> NDArray[Any]:
        if array is None:
            raise MalformedError(f"no `{name}`")
        if array.shape != self._shapes.get(wire):
            expected = self._expected(wire, array.shape, free)
            if array.shape != expected:
                raise MalformedError(f"`{name}` in shape {array.shape} instead of {expected}")
        if array.dtype != wire.element:
            raise MalformedError(f"numbers that are not of type {wire.dtype.__name__} in `{name}`")
        # One pass: a sum is finite only if all its terms are.
        if array.dtype.kind in "fc" and not cmath.isfinite(np.add.reduce(array, None)):
            raise MalformedError(f"numbers that are not finite in `{name}`")
        return array

    def _expected(
        self, wire: Wire, found: tuple[int, ...], free: dict[str, int]
    ) -> tuple[int, ...]:
        lengths = []
        for axis, length in enumerate(wire.shape):
            if isinstance(length, str):
                length = free.setdefault(length, found[axis] if axis < len(found) else 0)
            lengths.append(self._sizes[length] if isinstance(length, Size) else length)
        shape = (packed_length(lengths[0]),) if isinstance(wire, Symmetric) else tuple(lengths)
        if not wire.is_free:
            self._shapes[wire] = shape
        return shape


@dataclass(frozen=True)
class _Schema:
    numbers: dict[str, Callable[[Any], Any]]
    arrays: dict[str, Wire]
    opaque: dict[str, Opaque]
    symmetric: list[str]
    has_fields: bool
    fixes_sizes: bool


class _Schemas(dict[type[Message], _Schema]):
    def __missing__(self, kind: type[Message]) -> _Schema:
        schema = self[kind] = _Schema(
            {}, {}, {}, [], bool(fields(kind)), kind.sizes is not Message.sizes
        )
        hints = get_type_hints(kind, include_extras=True)
        for field in fields(kind):
            if get_origin(hint := hints[field.name]) is not Annotated:
                schema.numbers[field.name] = hint
            elif isinstance(form := get_args(hint)[1], Wire):
                schema.arrays[field.name] = form
                schema.symmetric.extend([field.name] * isinstance(form, Symmetric))
            else:
                schema.opaque[field.name] = form
        return schema


_SCHEMAS = _Schemas()


def number_kinds(kind: type[Message]) -> Mapping[str, Callable[[Any], Any]]:
    """The fields that travel in `NUMBERS`, in its order."""
    return _SCHEMAS[kind].numbers


def unchecked(kind: type[M], arrays: NamedArrays) -> M:
    """`Codec.decode` for arrays that this job has made itself, or checked elsewhere."""
    schema = _SCHEMAS[kind]
    values = _numbers(schema.numbers, arrays[NUMBERS]) if schema.numbers else {}
    values |= {name: arrays.get(name) for name in schema.arrays}
    values |= {name: unpacked(arrays[name]) for name in schema.symmetric if name in arrays}
    for name, opaque in schema.opaque.items():
        values[name] = unpack_json(arrays[name]) if opaque is Opaque.TEXT else section(name, arrays)
    return kind(**values)


def _numbers(kinds: Mapping[str, Callable[[Any], Any]], array: Any) -> dict[str, Any]:
    if array is None or array.shape != (len(kinds),) or array.dtype.char != "d":
        raise MalformedError(f"something other than the numbers {', '.join(kinds)}")
    values = {}
    for (name, kind), number in zip(kinds.items(), array.tolist(), strict=True):
        if not math.isfinite(number):
            raise MalformedError(f"numbers that are not finite in `{name}`")
        try:
            values[name] = kind(number)
        except ValueError:
            values[name] = None
        if values[name] != number:
            raise MalformedError(f"{number:g} for `{name}`, which it cannot be")
    return values


def _outside(prefix: str, arrays: NamedArrays) -> dict[str, NDArray[Any]]:
    return {name: array for name, array in arrays.items() if not name.startswith(prefix + "/")}


def _plain_data(name: str, array: Any) -> Any:
    try:
        return unpack_json(array)
    except (AttributeError, ValueError, RecursionError):
        raise MalformedError(f"no readable `{name}`") from None


def pack_json(value: Any) -> NDArray[np.uint8]:
    """Plain data, such as names or settings, as an array."""
    return np.frombuffer(json.dumps(value).encode(), np.uint8)


def unpack_json(array: NDArray[Any]) -> Any:
    return json.loads(array.tobytes())


def prefixed(prefix: str, arrays: Mapping[str, T]) -> dict[str, T]:
    """`arrays` as a section of a larger set."""
    return {f"{prefix}/{name}": array for name, array in arrays.items()}


def section(prefix: str, arrays: NamedArrays) -> dict[str, NDArray[Any]]:
    """The inverse of `prefixed`."""
    start = prefix + "/"
    return {name[len(start) :]: a for name, a in arrays.items() if name.startswith(start)}
