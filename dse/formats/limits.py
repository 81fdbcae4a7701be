"""The most that any input may hold. Each limit is well above what a million buses need."""

from dse.errors import InputError

NETWORK_BYTES = 2**31
PANDAPOWER_BUS_INDEX = 10**8
TABLE_BYTES = 2**32  # a table read whole; a series read scan by scan has no limit
LINE_CHARACTERS = 2**20
TABLE_COLUMNS = 1_000
EXPORT_COLUMNS = 100_000  # of a wide export, which has one for each tag
WORKBOOK_EXPANDED_BYTES = 2**31
WORKBOOK_EXPANSION = 200  # expanded ÷ stored size; real workbooks stay under 30
YAML_BYTES = 2**24
YAML_ALIASES = 1_000
YAML_KEY = 200  # characters
YAML_VALUES = 5_000_000  # with aliases expanded
NESTING = 32  # of YAML, and of brackets and blocks in a case file
CASE_NUMBERS_PER_CHARACTER = 50  # how many numbers a case file's arithmetic may produce


def check_size(what: object, size: int, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"{what}: {size:,} bytes is over the limit of {limit:,}. "
            "Check that this is the right file."
        )
