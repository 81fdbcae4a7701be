"""Plain data to dataclasses and back. A dataclass's fields and type hints are its schema."""

import math
import reprlib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import MISSING, fields, is_dataclass
from functools import cache
from numbers import Integral, Real
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, cast, get_args, get_origin, get_type_hints

import numpy as np

from dse.errors import InputError
from dse.formats.lookup import nearest

T = TypeVar("T")

# Keys that cannot be a field's name in Python.
_KEY_BY_FIELD = {"huber_lambda": "lambda"}
_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_NOUNS = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text",
    Path: "a path",
    NoneType: "null",
}
_NO_FIT: Any = object()


class BadKeyError(InputError):
    """An unknown key or an unfit value. Whoever read the file can look up the key's line."""

    def __init__(self, message: str, key: str = "") -> None:
        super().__init__(message)
        self.key = key


def parse(hint: type[T], data: Any, key: str = "") -> T:
    """Check plain data against a dataclass or other type hint, and convert it.

    `key` is the dotted key at which the data stands. Paths are left as they were written.
    """
    value = _fit(hint, data, key)
    if value is _NO_FIT:
        match = nearest(data, _words(hint)) if isinstance(data, str) else None
        found = "empty" if data is None else reprlib.repr(data)
        raise BadKeyError(
            f"{f'`{key}`' if key else 'the content'} is {found}, but it must be {_describe(hint)}."
            + (f" Did you mean `{match}`?" if match else ""),
            key,
        )
    return cast(T, value)


def as_plain(value: Any) -> Any:
    """The inverse of `parse`: data that YAML or JSON can hold."""
    if is_dataclass(value):
        return {
            _KEY_BY_FIELD.get(entry.name, entry.name): as_plain(getattr(value, entry.name))
            for entry in fields(value)
        }
    if isinstance(value, Mapping):
        return {name: as_plain(item) for name, item in value.items()}
    if isinstance(value, tuple | list):
        return [as_plain(item) for item in value]
    return str(value) if isinstance(value, Path) else value


def check_keys(data: Mapping[str, Any], records: tuple[type, ...], key: str = "") -> None:
    """Refuse a key that is a field of none of the dataclasses, and suggest the nearest one."""
    hints = {name: hint for record in records for name, hint in keys(record).items()}
    for name in data:
        if name in hints or _KEY_BY_FIELD.get(name) in hints:
            continue
        # A key that belongs one level down is a likelier slip than a wild misspelling.
        inner = {leaf: f"{top}.{leaf}" for top in hints for leaf in _inner_keys(hints[top])}
        match = nearest(str(name), [*hints, *inner, *inner.values()])
        if match is None:
            mend = f"The keys here are: {', '.join(hints)}."
        else:
            match = match if match in hints else inner.get(match, match)
            mend = f"Did you mean `{_join(key, match)}`?"
        raise BadKeyError(f"unknown key `{_join(key, name)}`. {mend}", _join(key, name))


@cache
def keys(record: type) -> dict[str, Any]:
    """The type hint for each of a dataclass's keys."""
    hints = get_type_hints(record)
    return {
        _KEY_BY_FIELD.get(entry.name, entry.name): hints[entry.name] for entry in fields(record)
    }


def _fit(hint: Any, data: Any, key: str) -> Any:
    origin, arguments = get_origin(hint), get_args(hint)
    if hint is Any or (is_dataclass(hint) and type(data) is hint):
        return data
    if origin in (Union, UnionType):
        options = (NoneType,) if data is None and NoneType in arguments else arguments
        fits = (_fit(option, data, key) for option in options)
        return next((value for value in fits if value is not _NO_FIT), _NO_FIT)
    if origin is Literal:
        word = str(data).strip().lower() if isinstance(data, str | int) else None
        return next((choice for choice in arguments if str(choice).lower() == word), _NO_FIT)
    if origin in (tuple, list):
        return _sequence(origin, arguments, data, key)
    if origin in (dict, Mapping) and isinstance(data, Mapping):
        return {name: parse(arguments[1], item, _join(key, name)) for name, item in data.items()}
    if isinstance(hint, type) and is_dataclass(hint):
        return _record(hint, data or {}, key) if isinstance(data, Mapping | None) else _NO_FIT
    return _scalar(hint, data)


def _record(record: type, data: Mapping[str, Any], key: str) -> Any:
    check_keys(data, (record,), key)
    values = {}
    for entry, (name, hint) in zip(fields(record), keys(record).items(), strict=True):
        if name in data or entry.name in data:
            values[entry.name] = parse(hint, data.get(name, data.get(entry.name)), _join(key, name))
        elif entry.default is MISSING and entry.default_factory is MISSING:
            raise BadKeyError(f"`{_join(key, name)}` is missing. Give {_describe(hint)}.", key)
    return record(**values)


def _sequence(container: type, hints: tuple[Any, ...], data: Any, key: str) -> Any:
    data = data.tolist() if isinstance(data, np.ndarray) else data
    if not isinstance(data, list | tuple | range):
        return _NO_FIT
    if container is list or hints[-1] is ...:
        hints = hints[:1] * len(data)
    if len(hints) != len(data):
        return _NO_FIT
    return container(parse(hints[k], item, f"{key}[{k}]") for k, item in enumerate(data))


def _scalar(hint: Any, data: Any) -> Any:
    is_truth = isinstance(data, bool | np.bool_)
    if hint is bool and (is_truth or isinstance(data, str)):
        return _TRUTH.get(str(data).lower(), _NO_FIT)
    if hint in (int, float) and isinstance(data, Real | str) and not is_truth:
        return _number(hint, data)
    if hint is str and isinstance(data, str | Integral) and not is_truth:
        return str(data)
    if hint is Path and isinstance(data, str | Path) and str(data).strip():
        return Path(data)
    return None if hint is NoneType and data is None else _NO_FIT


def _number(hint: type, data: Any) -> Any:
    with suppress(ValueError, OverflowError):
        number = float(data)
        if hint is float and not math.isnan(number):
            return number
        if hint is int and number.is_integer() and abs(number) < 2**63:
            return int(data if isinstance(data, Integral) else number)
    return _NO_FIT


def _options(hint: Any) -> tuple[Any, ...]:
    return get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)


def _words(hint: Any) -> list[str]:
    literals = (option for option in _options(hint) if get_origin(option) is Literal)
    return [str(word) for literal in literals for word in get_args(literal)]


def _inner_keys(hint: Any) -> list[str]:
    records = (option for option in _options(hint) if is_dataclass(option))
    return [name for record in records for name in keys(cast(type, record))]


def _describe(hint: Any) -> str:
    nouns = []
    for option in _options(hint):
        if get_origin(option) is Literal:
            nouns += [f"`{word}`" for word in get_args(option)]
        elif get_origin(option) in (tuple, list):
            nouns.append("a list in brackets")
        else:
            nouns.append(_NOUNS.get(option, "a mapping of `key: value`"))
    return nouns[0] if len(nouns) == 1 else f"{', '.join(nouns[:-1])} or {nouns[-1]}"


def _join(parent: str, name: object) -> str:
    return f"{parent}.{name}" if parent else str(name)
