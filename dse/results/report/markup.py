"""HTML and SVG elements. Every string is escaped, unless it is already `Markup`."""

from collections.abc import Iterable
from html import escape


class Markup(str):
    """Text that is safe to put in the page as it is."""


def tag(name: str, /, *children: object, **attributes: object) -> Markup:
    """`class_` stands for class, and `aria_label` for aria-label. None is left out."""
    pairs = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{_attribute(value)}"'
        for key, value in attributes.items()
        if value is not None
    )
    return Markup(f"<{name}{pairs}>{joined(children)}</{name}>")


def joined(children: Iterable[object]) -> Markup:
    kept = (child for child in children if child is not None)
    return Markup("".join(c if isinstance(c, Markup) else escape(str(c)) for c in kept))


def section(title: str, lead: str, *content: object) -> Markup:
    anchor = title.lower().replace(" ", "-")
    return tag("section", tag("h2", title), tag("p", lead, class_="lead"), *content, id=anchor)


def legend(**labels: str) -> Markup:
    """A swatch for each CSS colour class, with its label."""
    entries = (tag("span", tag("i", class_=colour), label) for colour, label in labels.items())
    return tag("p", *entries, class_="legend")


def _attribute(value: object) -> str:
    return f"{value:.1f}" if isinstance(value, float) else escape(str(value))
