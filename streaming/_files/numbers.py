"""Numbers as people write them: padded, with a decimal comma, or with their digits grouped."""

import re
from collections.abc import Iterable

import pyarrow as pa
import pyarrow.compute as pc

_MISSING = {"", "-", "--", "?", ".", "na", "n/a", "#n/a", "nan", "null", "none", "inf", "-inf"}
_MINUS = "\N{MINUS SIGN}"
_SPACES = " \N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}'\N{RIGHT SINGLE QUOTATION MARK}"


def _grouping(decimal: str) -> str:
    return f"[{'.' if decimal == ',' else ','}{_SPACES}]"


def _pattern(decimal: str) -> str:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{_grouping(decimal)}[0-9]{{3}})+)"
    digits = rf"(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)"
    return rf"^(?:[-+{_MINUS}]?{digits}(?:[eE][-+]?[0-9]+)?|{digits}-|\({digits}\))$"


ANY_NUMBER = f"{_pattern('.')}|{_pattern(',')}"
_WITH = {decimal: re.compile(_pattern(decimal)).match for decimal in ".,"}
UNIT = r"\s*(?:[%$€£¥₹₩₽]|US\$|R\$|USD|EUR|GBP|CHF)\s*"
_IS_NUMBER = re.compile(ANY_NUMBER).match


def is_number(cell: str) -> bool:
    return _IS_NUMBER(cell) is not None


def without_unit(cell: str) -> str:
    """A percentage or an amount as its bare number. Any other cell stays as it is."""
    bare = re.sub(UNIT, "", cell, count=1)
    return bare if bare != cell and is_number(bare) else cell


def is_text(cell: str) -> bool:
    """Neither a number, nor one of the usual signs that a number is missing."""
    return not is_number(cell) and cell.lower() not in _MISSING


def holds_numbers(numbers: list[str], texts: list[str]) -> bool:
    """Whether a column is numeric. One error code, though it be in most rows, leaves it so."""
    few_codes = len(set(texts)) < max(len(set(numbers)), 2) and 20 * len(numbers) > len(texts)
    return bool(numbers) and (len(numbers) >= len(texts) or few_codes)


def decimal_mark(cells: Iterable[str], delimiter: str, notes: list[str]) -> str | None:
    """The decimal mark that these cells show; None if they are all whole numbers."""
    votes, doubtful = {".": 0, ",": 0}, {}
    for cell in cells:
        if "." in cell or "," in cell:
            marks = [mark for mark in votes if _WITH[mark](cell)]
            if len(marks) == 1:
                votes[marks[0]] += 1
            elif marks:
                doubtful["." if "." in cell else ","] = cell
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    usual = "," if delimiter == ";" else "."
    for mark, cell in doubtful.items():
        if mark != usual:
            raise ValueError(
                f"{cell!r} could have a decimal mark or a thousands separator: "
                "give --decimal . or --decimal ,"
            )
    if "," in doubtful:
        notes.append(f"the comma in {doubtful[',']!r} is read as a decimal mark; see --decimal")
    return usual if doubtful else None


def parsed(cells: pa.ChunkedArray, decimal: str, with_unit: bool = False) -> pa.ChunkedArray:
    """Text as doubles, with null for whatever is not a number."""
    if decimal == ".":
        try:
            return cells.cast(pa.float64())
        except pa.ArrowInvalid:
            pass
    cells = pc.replace_substring_regex(cells, UNIT, "") if with_unit else cells
    if pc.any(pc.match_substring_regex(cells, r"[\x{ff0b}-\x{ff19}]")).as_py():  # full-width digits
        cells = pc.utf8_normalize(cells, "NFKC")
    cells = pc.utf8_trim_whitespace(cells)
    cells = pc.if_else(pc.match_substring_regex(cells, _pattern(decimal)), cells, None)
    cells = pc.replace_substring_regex(cells, _grouping(decimal), "")
    negative = r"^\((.*)\)$|^(.*)-$"  # as accounts have it
    cells = pc.replace_substring_regex(cells, negative, r"-\1\2")
    return pc.replace_substring(pc.replace_substring(cells, ",", "."), _MINUS, "-").cast("float64")
