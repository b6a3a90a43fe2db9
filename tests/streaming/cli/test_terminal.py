"""Text from a file stays text, on a terminal and in a spreadsheet."""

import csv
import io
import os
import sys
import threading
from contextlib import contextmanager, suppress

import pandas as pd
import pytest

from tests.helpers import blobs

RED = "\x1b[31mred"
CELLS = ["\x1b[2J", "\x9b2J", "two\nlines", "\u202eback", "-", "--", "-x", "größe"]


@pytest.fixture
def markup(run):
    frame = pd.DataFrame(blobs(304, k=1), columns=["=a", RED])
    frame.loc[300, RED] = 900
    frame["@note\x1b[1m"] = CELLS * 38
    frame.to_csv("markup.csv", index=False)
    frame.to_json("markup.jsonl", orient="records", lines=True)
    run("fit markup.csv -k 1 --save model")


@contextmanager
def terminal(stream_name):
    """One of the standard streams is a terminal. Yields the bytes that it has got at the end."""
    screen, device = os.openpty()
    shown = bytearray()

    def read():
        with suppress(OSError):  # which is how a terminal ends
            while data := os.read(screen, 4096):
                shown.extend(data)

    reader = threading.Thread(target=read)
    reader.start()
    with open(device, "w", encoding="utf-8") as stream, pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, stream_name, stream)
        yield shown
    reader.join()
    os.close(screen)


@pytest.mark.parametrize("source", ["markup.csv", "markup.jsonl"])
@pytest.mark.parametrize("command", ["label model", "watch"])
def test_a_terminal_gets_no_codes(run, markup, command, source):
    with terminal("stdout") as shown:
        notes = run(f"{command} {source}").err
    lines = shown.decode().split("\r\n")
    assert all(line.isprintable() for line in [*lines, *notes.split("\n")])
    assert "[31mred" in shown.decode()


def test_a_terminal_gets_escapes_and_a_pipe_gets_the_cells(run, markup):
    with terminal("stdout") as shown:
        run("watch markup.csv")
    _, *on_screen = csv.reader(io.StringIO(shown.decode()))
    _, *in_a_pipe = csv.reader(io.StringIO(run("watch markup.csv").out))
    plain = ["-", "--", "'-x", "größe"]
    escapes = [r"\x1b[2J", r"\x9b2J", r"two\nlines", r"\u202eback"]
    assert [row[2] for row in on_screen[:8]] == escapes + plain
    assert [row[2] for row in in_a_pipe[:8]] == CELLS[:4] + plain
    assert on_screen[300][-1] == r"\x1b[31mred"
    assert in_a_pipe[300][-1] == RED


def test_the_progress_bar_escapes_the_name_of_its_file(run):
    os.rename("rows.csv", "\x1b]0;title\x07.csv")
    with terminal("stderr") as shown, pytest.MonkeyPatch.context() as patch:
        patch.setenv("TERM", "xterm")
        run("fit \x1b]0;title\x07.csv -k 1 --ignore id")
    assert rb"\x1b]0;title\x07.csv" in shown
    assert b"\x1b]0" not in shown
