"""Headers that declare their columns in a form of their own, so that nothing need be guessed."""

import re
from typing import NamedTuple

from .header import holds_units

_ARFF_ATTRIBUTE = re.compile(
    r"""@attribute\s+(?:'(?P<single>[^']*)'|"(?P<double>[^"]*)"|(?P<bare>[^\s{]+))""", re.IGNORECASE
)
_ZEEK_FIELDS = re.compile(r"#fields(?P<delimiter>[\t,;|])(?P<names>.*)")
# Words between spaces, of which the first has the mark of a comment.
_MARKED_WORDS = re.compile(r"#[^\s,;|]+(?:\s+[^\s,;|]+)+\s*")


class Declaration(NamedTuple):
    names: list[str]
    n_lines: int  # that stand above the rows
    delimiter: str | None = None
    comment: str = "#"  # how a comment among the rows starts


def declaration(lines: list[str]) -> Declaration | None:
    """What the first of these lines declare, if they are of a known form."""
    return _arff(lines) or _zeek(lines) or _names_over_units(lines)


def _arff(lines: list[str]) -> Declaration | None:
    names = []
    for number, line in enumerate(map(str.strip, lines), start=1):
        if line and not line.startswith(("%", "@")):
            return None
        if attribute := _ARFF_ATTRIBUTE.match(line):
            names.append(attribute["single"] or attribute["double"] or attribute["bare"] or "")
        elif names and line.lower().startswith("@data"):
            return Declaration(names, number, comment="%")
    return None


def _zeek(lines: list[str]) -> Declaration | None:
    for number, line in enumerate(map(str.strip, lines), start=1):
        if line and not line.startswith("#"):
            return None
        if fields := _ZEEK_FIELDS.match(line):
            delimiter = fields["delimiter"]
            return Declaration(fields["names"].split(delimiter), number, delimiter)
    return None


def _names_over_units(lines: list[str]) -> Declaration | None:
    """Two comments with a word for each column, as weather buoys write them."""
    if len(lines) < 3 or not all(map(_MARKED_WORDS.fullmatch, lines[:2])):
        return None
    names, units, first_row = (line.removeprefix("#").split() for line in lines[:3])
    if not len(names) == len(units) == len(first_row):
        return None
    if units[0] == "yr" or holds_units(units):
        return Declaration(names, n_lines=2)
    return None
