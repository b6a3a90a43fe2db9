"""Numbers as people write them: padded, with a decimal comma, or with their digits grouped.

The patterns here are run both by Python and by Arrow, so they keep to the syntax that both know.
"""

import math
import re
from collections.abc import Iterable
from contextlib import suppress

import pyarrow as pa
import pyarrow.compute as pc

# A column in which a few codes, such as "ERR", outnumber the numbers is still numeric, up to this
# many codes for each number. Past that, the numbers are more likely strays in a column of labels.
_MAX_CODES_PER_NUMBER = 20

# These stand where a number would, in either case, and so never suggest a header or a label.
_NOT_TEXT = {"", "-", "--", "?", ".", "na", "n/a", "#n/a", "nan", "null", "none", "inf", "-inf"}
# How people and programs write that there is no value, in either case. A header may have some of
# them too, such as "mm".
_GAP_WORDS = {
    *("", "-", "--", "---", "\N{EN DASH}", "\N{EM DASH}", "?", "."),
    *("na", "n/a", "n.a.", "null", "(null)", "none", "nil", "missing", "undefined"),
    *("nan", "+nan", "-nan", "1.#ind", "-1.#ind", "1.#qnan", "-1.#qnan"),  # C's printf
    *("#n/a", "#na", "#n/a n/a"),  # spreadsheets
    "<na>",  # pandas
    "\\n",  # the dumps of databases
    "mm",  # weather buoys
}
# The usual spellings of those, for a parser that does not ignore case.
GAP_SPELLINGS = sorted({*_GAP_WORDS, *map(str.upper, _GAP_WORDS), "NaN", "None"})

_MINUS = "\N{MINUS SIGN}"
_SPACES = " \N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}"
_SPACES_AND_APOSTROPHES = _SPACES + "'\N{RIGHT SINGLE QUOTATION MARK}"
_SIGN = r"\s*(?:[%$€£¥₹₩₽]|US\$|R\$|USD|EUR|GBP|CHF)\s*"
_WORD = r"(?:°|[^\W\d_]){1,10}[23]?"
# A word after a number, such as "ms", "GiB", "°C" or "req/s".
_UNIT = re.compile(rf"(?<=[0-9])[{_SPACES}]?({_WORD}(?:/{_WORD})?)$")
# These end a code, a rank, a time or a date: "12ef", "5xx", "3rd", "8 PM", "13 March".
_NOT_A_UNIT = re.compile(
    r"[a-f]+[23]?|(?i:xx|st|nd|rd|th|[ap]m|(?:jan|feb|mar|apr|may|jun|jul|aug|oct|nov|dec|sep).*)"
)
_FULL_WIDTH = r"[\x{ff0b}-\x{ff19}]"  # the digits and signs of East Asian text, for Arrow alone
_NEGATIVE_IN_ACCOUNTS = r"^\((.*)\)$|^(.*)-$"  # (5) or 5-


def _thousands_separator(decimal: str) -> str:
    """A pattern for whatever may group the digits beside this decimal mark."""
    other_mark = "." if decimal == "," else ","
    return f"[{other_mark}{_SPACES_AND_APOSTROPHES}]"


def _number_pattern(decimal: str) -> str:
    """A pattern for a whole cell that is a number with this decimal mark, or with none."""
    grouped = rf"[1-9][0-9]{{0,2}}(?:{_thousands_separator(decimal)}[0-9]{{3}})+"
    integer = rf"(?:[0-9]+|{grouped})"
    unsigned = rf"(?:{integer}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)"
    signed = rf"[-+{_MINUS}]?{unsigned}(?:[eE][-+]?[0-9]+)?"
    return rf"^(?:{signed}|{unsigned}-|\({unsigned}\))$"


ANY_NUMBER = f"{_number_pattern('.')}|{_number_pattern(',')}"
_NUMBER_WITH_EITHER = re.compile(ANY_NUMBER)
_NUMBER_WITH = {decimal: re.compile(_number_pattern(decimal)) for decimal in ".,"}


def is_number(cell: str) -> bool:
    return _NUMBER_WITH_EITHER.match(cell) is not None


def unit_of(cell: str) -> str | None:
    """A pattern for the unit of an amount, such as "5%", "$5" or "5 ms"; None for any other cell.

    Percentages and currencies share one pattern.
    """
    bare = re.sub(_SIGN, "", cell, count=1)
    if bare != cell and is_number(bare):
        return _SIGN
    word = _UNIT.search(cell)
    if word and is_number(cell[: word.start()]) and not _NOT_A_UNIT.fullmatch(word[1]):
        return rf"[{_SPACES}]?{word[1]}\s*$"
    return None


def without_unit(cell: str) -> str:
    """An amount as its bare number. Any other cell stays as it is."""
    unit = unit_of(cell)
    if unit is None:
        return cell
    return re.sub(unit, "", cell, count=1)


def is_text(cell: str) -> bool:
    """Neither a number, nor one of the usual signs that a number is missing."""
    return not is_number(cell) and cell.lower() not in _NOT_TEXT


def is_gap(cell: str) -> bool:
    """Whether the cell is empty, or says that there is no value."""
    return cell.strip().lower() in _GAP_WORDS


def holds_numbers(numbers: list[str], texts: list[str]) -> bool:
    """Whether a column of these cells is numeric. An error code may fill most of its rows."""
    if not numbers:
        return False
    if len(numbers) >= len(texts):
        return True
    n_codes = len(set(texts))
    has_few_codes = n_codes == 1 or n_codes < len(set(numbers))
    return has_few_codes and len(texts) < _MAX_CODES_PER_NUMBER * len(numbers)


def decimal_mark(cells: Iterable[str], delimiter: str, notes: list[str]) -> str | None:
    """The decimal mark that these cells show; None if they are all whole numbers.

    A cell such as "1,5" votes for its mark. One such as "1,234" can be read either way.
    """
    votes = {".": 0, ",": 0}
    ambiguous: dict[str, str] = {}  # an example for each mark
    for cell in cells:
        if "." not in cell and "," not in cell:
            continue
        possible = [mark for mark in votes if _NUMBER_WITH[mark].match(cell)]
        if len(possible) == 1:
            votes[possible[0]] += 1
        elif possible:
            mark = "." if "." in cell else ","
            ambiguous[mark] = cell
    if any(votes.values()):
        return max(votes, key=lambda mark: votes[mark])
    if ambiguous:
        return _mark_by_custom(ambiguous, delimiter, notes)
    return None


def _mark_by_custom(ambiguous: dict[str, str], delimiter: str, notes: list[str]) -> str:
    """The mark that is usual beside this delimiter, unless the cells have the other."""
    usual = "," if delimiter == ";" else "."
    for mark, cell in ambiguous.items():
        if mark != usual:
            raise ValueError(
                f"{cell!r} could have a decimal mark or a thousands separator: "
                "give --decimal . or --decimal ,"
            )
    if usual == ",":
        notes.append(f"the comma in {ambiguous[',']!r} is read as a decimal mark; see --decimal")
    return usual


def parsed(cells: pa.ChunkedArray, decimal: str, unit: str | None = None) -> pa.ChunkedArray:
    """Text as doubles, with null or NaN for a gap, and infinity for any other text.

    `unit` is a pattern that `unit_of` gave.
    """
    if decimal == ".":
        with suppress(pa.ArrowInvalid):
            return cells.cast(pa.float64())  # This is quick, but needs every cell to be plain.
    numbers = _numbers_or_nulls(cells, decimal, unit)
    if not numbers.null_count:
        return numbers
    words = pc.utf8_lower(pc.utf8_trim_whitespace(cells.fill_null("")))
    are_gaps = pc.is_in(words, pa.array(list(_GAP_WORDS)))
    return pc.if_else(are_gaps, numbers, numbers.fill_null(math.inf))


def _numbers_or_nulls(cells: pa.ChunkedArray, decimal: str, unit: str | None) -> pa.ChunkedArray:
    if unit is not None:
        cells = pc.replace_substring_regex(cells, unit, "")
    if pc.any(pc.match_substring_regex(cells, _FULL_WIDTH)).as_py():
        cells = pc.utf8_normalize(cells, "NFKC")
    cells = pc.utf8_trim_whitespace(cells)
    are_numbers = pc.match_substring_regex(cells, _number_pattern(decimal))
    cells = pc.if_else(are_numbers, cells, None)
    cells = pc.replace_substring_regex(cells, _thousands_separator(decimal), "")
    cells = pc.replace_substring_regex(cells, _NEGATIVE_IN_ACCOUNTS, r"-\1\2")
    cells = pc.replace_substring(cells, ",", ".")
    cells = pc.replace_substring(cells, _MINUS, "-")
    return cells.cast(pa.float64())
