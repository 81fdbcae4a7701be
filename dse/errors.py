"""Every exception that dse raises on purpose."""


class DseError(Exception):
    """The root of dse's exceptions."""


class InputError(DseError):
    """Bad input or usage. The message names the place, the cause and the mend."""


class PeerError(DseError):
    """Another rank or utility failed, fell silent or sent a malformed message."""


class OutputError(DseError):
    """Results could not be written. Earlier results are untouched."""
