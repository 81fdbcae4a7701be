"""The one XML parser that sees a model's files before pypowsybl does. It refuses any DTD."""

from collections.abc import Callable
from typing import NoReturn
from xml.parsers import expat

from dse.errors import InputError
from dse.formats import limits
from dse.formats.networks.powsybl.archive import Member

# Called at each element's end with its depth (the root's is 1), tag, attributes and text. A tag is
# the namespace, a space and the local name.
Visitor = Callable[[int, str, dict[str, str], str], None]


class _RootFoundError(Exception):
    """Stops the parser, which has no other way."""


def root_tag(member: Member) -> str:
    """A DTD can only stand before the root, so a file that passes this has none."""

    def stop(tag: str, _: dict[str, str]) -> None:
        raise _RootFoundError(tag)

    parser = _parser(member)
    parser.StartElementHandler = stop
    try:
        _parse(parser, member)
    except _RootFoundError as found:
        return str(found)
    raise AssertionError("expat accepts no document without a root")


def walk(member: Member, visit: Visitor) -> None:
    parser = _parser(member)
    open_attributes: list[dict[str, str]] = []
    text: list[str] = []

    def start(_: str, attributes: dict[str, str]) -> None:
        open_attributes.append(attributes)
        text.clear()
        if len(open_attributes) > limits.NESTING:
            raise InputError(
                f"{member.place}, line {parser.CurrentLineNumber}: elements are nested more than "
                f"{limits.NESTING} deep. Check that this is the right file."
            )

    def end(tag: str) -> None:
        visit(len(open_attributes), tag, open_attributes.pop(), "".join(text))
        text.clear()

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.buffer_text = text.append, True
    _parse(parser, member)


def _parser(member: Member) -> expat.XMLParserType:
    def refuse(*_: object) -> NoReturn:
        raise InputError(
            f"{member.place}, line {parser.CurrentLineNumber}: it has a DTD (<!DOCTYPE ...>), "
            "whose entities dse neither expands nor fetches. Export the file without one."
        )

    parser = expat.ParserCreate(namespace_separator=" ")
    parser.StartDoctypeDeclHandler = refuse
    return parser


def _parse(parser: expat.XMLParserType, member: Member) -> None:
    try:
        parser.Parse(member.data, True)
    except expat.ExpatError as error:
        raise InputError(
            f"{member.place}, line {error.lineno}: this is not sound XML "
            f"({expat.ErrorString(error.code)}). If it was cut short, or saved in another "
            "encoding than it declares, export it again."
        ) from None
    except (LookupError, ValueError) as error:
        raise InputError(
            f"{member.place}, line 1: its encoding cannot be read ({error}). Save it as UTF-8."
        ) from None
