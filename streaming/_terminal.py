"""Text that is safe to show on a terminal."""

import sys


def printable(text: object) -> str:
    """Escape control characters, so that text from a file is never a code for the terminal."""
    return "".join(map(_printable_character, str(text)))


def _printable_character(character: str) -> str:
    if character.isprintable():
        return character
    return repr(character).strip("'")


def say(text: str) -> None:
    """Write one line to standard error."""
    print(printable(text), file=sys.stderr)
