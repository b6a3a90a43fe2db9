"""Tells comments from rows, and notices a comment that names the columns."""

from ..numbers import is_number
from .header import OPENING_RECORDS
from .records import COMMENT, Record, has_number, usual_width


def without_comments(
    head: list[Record], delimiter: str, has_header: bool | None, notes: list[str]
) -> list[Record]:
    """The records that are not comments.

    A comment right above the rows stays as their header if it can be one, as NumPy's "# x y" can.
    `has_header` is what the user said, or None.
    """
    plain = [record for record in head if not _starts_like_comment(record)]
    if len(plain) == len(head) or not plain:
        return head
    width = usual_width(plain)
    kept = [record for record in head if not _is_comment(record, width, delimiter)]

    above = [record for record in head[:OPENING_RECORDS] if record.first_line < kept[0].first_line]
    wants_header = has_header is not False and has_number(plain[0])
    if not above or not wants_header:
        return kept
    header = _as_header(above[-1], width, delimiter, has_header, notes)
    if header is None:
        return kept
    return [header, *kept]


def _starts_like_comment(record: Record) -> bool:
    return COMMENT.match(record.cells[0]) is not None


def _is_comment(record: Record, width: int, delimiter: str) -> bool:
    """A row may start like a comment too, as with the colour #ff0000."""
    if not _starts_like_comment(record):
        return False
    if delimiter == " ":
        return True  # Split at spaces, any sentence with a number could pass for a row.
    if len(record.cells) != width:
        return True
    return not any(is_number(cell.strip()) for cell in record.cells[1:])


def _as_header(
    comment: Record, width: int, delimiter: str, has_header: bool | None, notes: list[str]
) -> Record | None:
    """The comment as a header, if it has one name for each column."""
    mark_stands_alone = delimiter == " " and comment.cells[0] == "#"
    names = comment.cells[1:] if mark_stands_alone else comment.cells
    if len(names) != width or not comment.cells[0].startswith("#"):
        return None
    line = comment.first_line + 1
    if delimiter == " " and not mark_stands_alone and not has_header:
        # This is not how NumPy writes names, and a remark may have the right count of words.
        notes.append(f"line {line} is read as a comment; --header makes it the header")
        return None
    notes.append(f"the comment in line {line} names the columns; see --no-header")
    return comment._replace(cells=names)
