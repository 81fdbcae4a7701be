"""The order of the sections and the columns of the records, revision by revision."""

from functools import cache

from dse.formats.networks.psse.records import Layout, parse_layout

OLDEST, NEWEST = 29, 36

# In the file's order, each with the first and last revision that has it in this place.
_SECTIONS = (
    ("bus", 29, 36),
    ("load", 29, 36),
    ("fixed shunt", 31, 36),
    ("voltage droop control", 36, 36),
    ("generator", 29, 36),
    ("rating set", 36, 36),
    ("branch", 29, 36),
    ("system switching device", 34, 36),
    ("transformer", 29, 36),
    ("area", 29, 36),
    ("two-terminal DC line", 29, 36),
    ("VSC DC line", 29, 36),
    ("switched shunt", 29, 30),
    ("impedance correction", 29, 36),
    ("multi-terminal DC line", 29, 36),
    ("multi-section line", 29, 36),
    ("zone", 29, 36),
    ("inter-area transfer", 29, 36),
    ("owner", 29, 36),
    ("FACTS device", 29, 36),
    ("switched shunt", 31, 36),
    ("GNE device", 32, 36),
    ("induction machine", 33, 36),
    ("load type", 36, 36),
    ("interface", 36, 36),
    ("interface element", 36, 36),
    ("substation", 34, 36),
)

_RATINGS = "- " * 12
_LOAD = "I 'ID' STATUS - - PL QL IP IQ YP YQ"
_TRANSFORMER = "I J K 'CKT' CW CZ CM MAG1 MAG2 - 'NAME' STAT"
# Each layout holds from its revision until the next one given. `parse_layout` has the notation.
_COLUMNS = {
    "bus": {
        29: "I 'NAME' BASKV IDE GL BL AREA - VM VA - .",
        31: "I 'NAME' BASKV IDE AREA - - VM VA",
    },
    "load": {29: _LOAD, 34: f"{_LOAD} - - - DGENP DGENQ DGENF"},
    "fixed shunt": {31: "I 'ID' STATUS GL BL .", 36: "I 'ID' STATUS GL BL 'NAME' ."},
    "voltage droop control": {36: "'NAME' - - - - - - - - - ."},
    "generator": {
        29: "I 'ID' PG QG - - VS IREG - - - - - - STAT",
        35: "I 'ID' PG QG - - VS IREG - - - - - - - STAT",
    },
    "rating set": {36: f"'NAME' 'DESCRIPTION' {_RATINGS} ."},
    "branch": {
        29: "I J 'CKT' R X B - - - GI BI GJ BJ STAT",
        34: f"I J 'CKT' R X B 'NAME' {_RATINGS} GI BI GJ BJ STAT",
        36: f"I J 'CKT' R X B 'NAME' {_RATINGS} GI BI GJ BJ STAT BP",
    },
    "system switching device": {
        34: f"I J 'CKT' X {_RATINGS} STAT",
        36: "I J 'CKT' X 'RSETNAM' STAT - - - 'NAME' .",
    },
    "transformer": {29: _TRANSFORMER, 34: f"{_TRANSFORMER} - - - - - - - - 'VECGRP' ZCOD"},
    "transformer impedance": {
        29: "R1-2 X1-2 SBASE1-2 R2-3 X2-3 SBASE2-3 R3-1 X3-1 SBASE3-1 VMSTAR ANSTAR"
    },
    "transformer winding": {
        29: "WINDV NOMV ANG - - - COD 'CONT' - - - - - TAB",
        34: f"WINDV NOMV ANG {_RATINGS} COD 'CONT' - - - - - TAB",
        35: f"WINDV NOMV ANG {_RATINGS} COD 'CONT' - - - - - - TAB",
    },
    "area": {29: "I - - - 'NAME' ."},
    "two-terminal DC line": {29: "'NAME' MDC RDC SETVL VSCHD - RCOMP - 'METER' - - - ."},
    "two-terminal converter": {29: "I - - - - - - - - - - -"},
    "VSC DC line": {29: "'NAME' MDC RDC - - - - - - - - ."},
    "VSC converter": {29: "I TYPE MODE DCSET"},
    "impedance correction": {29: "I" + " -" * 18},
    "multi-terminal DC line": {29: "'NAME' NCONV NDCBS NDCLN MDC VCONV - VCONVN"},
    "multi-terminal converter": {29: "I - - - - - - - - - - - SETVL"},
    "multi-section line": {29: "I J 'ID' - - - - - - - - - - ."},
    "zone": {29: "I 'NAME' ."},
    "inter-area transfer": {29: "I J 'ID' - ."},
    "owner": {29: "I 'NAME' ."},
    "FACTS device": {29: "'NAME' I J MODE PDES QDES - SHMX - - - - - - - - SET1 SET2"},
    "switched shunt": {
        29: "I - - - - 'RMIDNT' BINIT",
        30: "I - - - - - 'RMIDNT' BINIT",
        32: "I - - STAT - - - - 'RMIDNT' BINIT",
        35: "I 'ID' - - STAT - - - - - 'RMIDNT' BINIT",
    },
    "GNE device": {32: "'NAME' 'MODEL' NTERM"},
    "induction machine": {
        33: "I 'ID' STAT - - - - - - - - - - PSET",
        36: "I 'ID' STAT - - - - - 'NAME' - - - - - PSET",
    },
    "substation": {34: "I 'NAME' - - - ."},
    "substation node": {34: "NI 'NAME' I STATUS VM VA"},
    "substation switching device": {34: "NI NJ 'CKT' 'NAME' - STATUS - X"},
    "substation terminal": {34: "I NI 'TYPE'"},
}


def section_order(revision: int) -> list[str]:
    return [name for name, first, last in _SECTIONS if first <= revision <= last]


@cache
def layout(kind: str, revision: int) -> Layout:
    """A kind of record that is neither read nor checked has no columns."""
    known = [columns for first, columns in _COLUMNS.get(kind, {}).items() if first <= revision]
    return parse_layout(f"{kind} data of revision {revision}", known[-1] if known else "")
