"""What an export says against its own readings: quality flags, and words in place of values."""

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

from dse.formats.lookup import heading_words, listed
from dse.formats.tables.cells import column_texts
from dse.grid.measurements import Measurements

# From OPC, CIM, IEC 61850 and IEC 60870, and the digital states of the PI historian.
_BAD = re.compile(
    r"\b(?:bad\w*|inval\w*|inv|iv|nt|nok|ko|stale|old|outdated|obsolete|expired|frozen|stuck"
    r"|suspect|suspicious|question\w*|uncertain\w*|doubtful|dubious|unreliable|unusable|poor"
    r"|implausible|unreasonable|inaccurate|inconsistent|oscillatory|corrupt\w*|garbage|reject\w*"
    r"|\w*fail\w*|fault\w*|err|\w*error\w*|defect\w*|broken|time ?out|timed out|lost|loss|missing"
    r"|off|offline|offscan|oos|out of|shut\w*|down|dead|disabled|disconnected|inactive|blocked"
    r"|unavailable|uninit\w*|over ?(?:flow|range)|under ?(?:flow|range)|last (?:known|usable)"
    r"|(?:not?|non|nicht) ?(?:good|ok|valid|gultig|data|signal|value|reading|sample|result|reply"
    r"|response|comm\w*|connect\w*|available|renewed|updated?|topical|current|usable|reliable"
    r"|plausible|scanned|in service)|^no$|false"
    r"|ungultig|schlecht|gestort|storung|fehler\w*|ausfall|veraltet|mauvais\w*|douteu\w+"
    r"|mal[oa]|ongeldig|slecht)\b"
)
_GOOD = re.compile(
    r"\b(?:good|ok|okay|valid\w*|normal|healthy|true|yes|measured|telemetered|actual|raw|online"
    r"|gut|gultig|bon|bonne|buen[oa]|goed|geldig)\b"
)
_HARMLESS = re.compile(r"\b(?:no (?:error|alarm|fault|flag)s?|non specific|not limited)\b")
_LETTERS = {"g": True} | dict.fromkeys("biqsu", False)  # good; bad, invalid, questionable and so on
# Apart from 0, each is a fault both in OPC DA and among IEC 60870's quality bits.
_FAULT_CODES = {0, 4, 8, 12, 16, 20, 24, 28, 32, 64, 68, 80, 84, 88, 128}
_QUALITY = {"quality", "qual", "qualitat", "qualitaet", "qualite", "calidad", "validity", "qc"}
_VALID, _INVALID = {"valid", "good", "gultig"}, {"invalid", "questionable", "stale", "suspect"}
_VAGUE = {"status", "state", "flag", "flags", "statuscode"}  # these may be about something else
_FILLERS = {"is", "input", "data", "value", "meas", "opc", "ua", "da", "scada", "code", "text"}
_TRUTH = {"true": 1, "yes": 1, "y": 1, "x": 1, "1": 1, "false": 0, "no": 0, "n": 0, "0": 0}
_MOST_FLAGS = 10_000  # a column with more is a score, and must not fill the memory


def is_status_word(text: str) -> bool:
    """Such as `Comm Fail`, `***` or `Error 502`; never a mistyped number, such as `l.O2`."""
    if any(map(str.isdigit, text)):
        return not re.match(r"[-+−.,]?\d", text) and _BAD.search(_words(text)) is not None
    is_filler = re.fullmatch(r"[*?#]+|-{3,}", text) is not None
    return is_filler or len(re.findall(r"[^\W_oOlI]", text)) > 1


def flag_role(heading: str) -> str | None:
    """What a column of this heading says of its row, if anything."""
    words = set(heading_words(heading)) - _FILLERS
    if words & _QUALITY:
        return "quality"
    roles = {"valid": _VALID, "invalid": _INVALID, "status": _VAGUE}
    return next((role for role, known in roles.items() if words and words <= known), None)


class QualityFlags:
    """A table's flags. Only all of them together show what a number means, so `note` each first."""

    def __init__(self) -> None:
        self._seen: dict[str, Counter[str]] = {}

    def note(self, table: Measurements) -> None:
        for heading in filter(flag_role, table.columns):
            seen = self._seen.setdefault(heading, Counter())
            flags, which = column_texts(table.columns[heading])
            for flag, count in zip(flags, np.bincount(which).tolist(), strict=False):
                if flag in seen or len(seen) < _MOST_FLAGS:
                    seen[flag] += count

    def settle(self) -> Iterator[str]:
        """Decide what each flag means, and yield a notice of those that are not understood."""
        self._bad: dict[str, set[str]] = {}
        for heading, seen in self._seen.items():
            role, scheme = flag_role(heading), _scheme(set(seen))
            verdicts = {flag: _is_good(flag, role, scheme) for flag in seen if flag}
            self._bad[heading] = {flag for flag, good in verdicts.items() if good is False}
            unknown = [flag for flag, good in verdicts.items() if good is None]
            if unknown and role != "status":
                yield (
                    f"Column `{heading}` has flags of unknown meaning: {listed(unknown)}. Their "
                    f"rows are used ({sum(seen[flag] for flag in unknown):,} in all). To leave "
                    "one out, write `bad` in a `quality` column."
                )

    def applied(self, table: Measurements) -> Measurements:
        for heading, bad in self._bad.items():
            if bad:
                flags, which = column_texts(table.columns[heading])
                reasons = [f"its quality flag is `{x[:60]}`" if x in bad else "" for x in flags]
                table = table.without(np.array(reasons, dtype=object)[which])
        return table


def _is_good(flag: str, role: str | None, scheme: str | None) -> bool | None:
    code = _code(flag)
    truth = _TRUTH.get(flag.lower() if code is None else str(code))
    if role in ("valid", "invalid") and truth is not None:
        return bool(truth) == (role == "valid")
    if code is not None:
        if scheme == "OPC UA":  # the top two of 32 bits: 00 good, 01 uncertain, 10 bad
            return code >> 30 == 0
        if scheme == "OPC DA":  # the top two of the lowest 8 bits: 11 good, 01 uncertain, 00 bad
            return code & 0xC0 == 0xC0
        if scheme == "faults" and role == "quality":
            return False if code else None
        return code == 100 if scheme == "per cent" and role == "quality" else None
    if role == "status" and truth is not None:
        return None
    words = _HARMLESS.sub("ok", _words(flag))
    if _BAD.search(words):
        return False
    if _GOOD.search(words):
        return True
    return _LETTERS.get(words) if scheme == "letters" else None


def _scheme(flags: set[str]) -> str | None:
    """0 is good in OPC UA and bad in OPC DA, so some other code must show which this is."""
    codes = {code for code in map(_code, flags) if code is not None}
    if any(code >> 30 in (1, 2) and code & 0x3000_0000 == 0 for code in codes):
        return "OPC UA"
    if any(code & 0xFC in (192, 216) for code in codes):
        return "OPC DA"
    if codes and codes <= _FAULT_CODES:
        return "faults"
    if flags & {"G", "g"} and {flag.lower() for flag in flags} <= {"", *_LETTERS}:
        return "letters"  # and not the grades A, B and C
    return "per cent" if 100 in codes and codes <= {0, 100} else None


def _code(flag: str) -> int | None:
    """The flag as 32 bits, whether it is written 192, 192.0, 0xC0 or as a signed number."""
    if re.fullmatch(r"0x[0-9a-f]{1,8}", flag, re.IGNORECASE):
        return int(flag, 16)
    match = re.fullmatch(r"(-?[0-9]{1,10})(?:[.,]0+)?", flag)
    return int(match[1]) & 0xFFFF_FFFF if match else None


def _words(text: str) -> str:
    """`Bad_NoCommunication` as `bad no communication`."""
    return " ".join(heading_words(text))
