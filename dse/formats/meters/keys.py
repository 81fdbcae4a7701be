"""The keys that say how to read a meter table: the same in a scenario, utility.yaml and Python."""

import math
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Literal
from zoneinfo import ZoneInfo, available_timezones

from dse.formats.lookup import nearest
from dse.formats.scenario.schema import BadKeyError


@dataclass(frozen=True, kw_only=True)
class TimeKeys:
    scan_interval: float | None = None  # seconds
    time_zone: str | None = None
    date_order: Literal["dmy", "mdy"] | None = None

    def __post_init__(self) -> None:
        if self.scan_interval is not None and not 1e-6 <= self.scan_interval < math.inf:
            raise BadKeyError(
                f"`scan_interval` is {self.scan_interval:g}, but it must be positive: the seconds "
                "from one scan to the next, and at least a microsecond.",
                "scan_interval",
            )
        self.zone()

    def zone(self) -> ZoneInfo | None:
        if self.time_zone is None:
            return None
        try:
            return ZoneInfo(self.time_zone)
        except (KeyError, ValueError, OSError):
            match = nearest(self.time_zone, available_timezones(), cutoff=0.8)
            mend = f"Did you mean `{match}`?" if match else "Name it as in `Europe/Berlin`."
            message = f"`time_zone` `{self.time_zone[:60]}` is unknown. {mend}"
            raise BadKeyError(message, "time_zone") from None

    def time_keys(self) -> "TimeKeys":
        """These keys alone, out of a record that has more."""
        return TimeKeys(**{key.name: getattr(self, key.name) for key in fields(TimeKeys)})


UNSTATED = TimeKeys()


@dataclass(frozen=True, kw_only=True)
class TableKeys(TimeKeys):
    """As a YAML file has them, beside `measurements`."""

    tags: Path | None = None
