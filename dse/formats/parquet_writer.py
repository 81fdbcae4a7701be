"""Columns of arrays as Parquet, with every digit of a number and text exactly as it is."""

import io
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import parquet

from dse.formats.arrow_arrays import cast, number_array, text_array
from dse.formats.csv_writer import Table

GROUP_ROWS = 200_000  # in a row group, which is held in memory whole


def arrow_table(table: Table, ids: Collection[str] = ()) -> pa.Table:
    """NaN becomes null. The `ids` are columns whose texts are whole numbers, or empty for null."""
    arrays = [_array(np.asarray(column), name in ids) for name, column in table.items()]
    names = [name.encode(errors="replace").decode() for name in table]
    return pa.Table.from_arrays(arrays, names)


def table_as_parquet(table: Table, ids: Collection[str], mark: str) -> Iterator[bytes]:
    starts = range(0, max(len(next(iter(table.values()))), 1), GROUP_ROWS)
    slices = ({name: x[k : k + GROUP_ROWS] for name, x in table.items()} for k in starts)
    parts = [arrow_table(rows, ids) for rows in slices]
    return parquet_chunks(common_schema(part.schema for part in parts), parts, mark)


def parquet_chunks(schema: pa.Schema, parts: Iterable[pa.Table], mark: str) -> Iterator[bytes]:
    """The bytes of a file of all the parts' rows, piece by piece. `mark` goes into its footer."""
    sink, schema = _Sink(), schema.with_metadata({"written_by": mark})
    texts = [field.name for field in schema if field.type == pa.large_string()]
    with parquet.ParquetWriter(sink, schema, use_dictionary=texts) as writer:
        for group in _groups(conformed(part, schema) for part in parts):
            writer.write_table(group, GROUP_ROWS)
            yield from sink.drained()
    yield from sink.drained()


def common_schema(schemas: Iterable[pa.Schema]) -> pa.Schema:
    """Every column of any of them. One whose type varies holds floats if it can, or else texts."""
    kinds: dict[str, set[pa.DataType]] = {}
    for field in (field for schema in schemas for field in schema):
        kinds.setdefault(field.name, set()).add(field.type)

    def widest(types: set[pa.DataType]) -> pa.DataType:
        if len(types) == 1:
            return types.pop()
        return pa.large_string() if pa.large_string() in types else pa.float64()

    return pa.schema([(name, widest(types)) for name, types in kinds.items()])


def conformed(part: pa.Table, schema: pa.Schema) -> pa.Table:
    if part.schema.equals(schema):
        return part
    columns = [
        part[name].cast(kind, safe=False)
        if name in part.column_names
        else pa.nulls(len(part), kind)
        for name, kind in zip(schema.names, schema.types, strict=True)
    ]
    return pa.Table.from_arrays(columns, schema=schema)


def _groups(parts: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """Small parts together, as a row group for each would make the file slow to read."""
    waiting, rows = [], 0
    for part in filter(len, parts):
        waiting.append(part)
        if 2 * (rows := rows + len(part)) >= GROUP_ROWS:
            yield pa.concat_tables(waiting)
            waiting, rows = [], 0
    if waiting:
        yield pa.concat_tables(waiting)


def _array(column: NDArray[Any], is_id: bool) -> pa.Array:
    if column.dtype.kind == "f":
        return number_array(column.astype(float, copy=False), ~np.isnan(column))
    if column.dtype.kind in "iu":
        return number_array(column.astype(np.int64, copy=False))
    try:
        texts = text_array(column.tolist(), empty_is_null=is_id)
    except TypeError:
        texts = text_array(list(map(str, column.tolist())), empty_is_null=is_id)
    if is_id:
        with suppress(pa.ArrowInvalid):
            return cast(texts, pa.int64())
    return texts


class _Sink(io.RawIOBase):
    def __init__(self) -> None:
        self._pieces: list[bytes] = []

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        self._pieces.append(bytes(data))
        return len(data)

    def drained(self) -> list[bytes]:
        pieces, self._pieces = self._pieces, []
        return pieces
