"""The command line of a benchmark that has named sections."""

import argparse
from collections.abc import Callable, Mapping


def section_parser(doc: str, sections: Mapping[str, Callable]) -> argparse.ArgumentParser:
    """Its `names` is the sections asked for, or empty for all."""

    def known(name: str) -> str:
        if name not in sections:
            raise argparse.ArgumentTypeError(f"{name} is not one of {', '.join(sections)}")
        return name

    parser = argparse.ArgumentParser(
        description=doc.partition("\n")[0],
        epilog="\n".join(f"{name:18}{run.__doc__}" for name, run in sections.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("names", nargs="*", type=known, metavar="NAME", help="by default, all")
    return parser


def by_name(*sections: Callable) -> dict[str, Callable]:
    return {section.__name__.replace("_", "-"): section for section in sections}
