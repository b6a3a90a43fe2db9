import os
import signal
import threading

import pytest

from trimstream.streaming._files.streams import unpacked
from trimstream.streaming._signals import handling


def test_a_signal_that_does_not_end_the_read_is_handled_while_a_pipe_is_quiet():
    reading, writing = os.pipe()
    handled = threading.Event()
    handled_in_time = []

    def signal_this_thread():
        signal.pthread_kill(threading.get_ident(), signal.SIGTERM)
        handled_in_time.append(handled.wait(30))
        os.close(writing)

    def stop(*_):
        handled.set()
        raise SystemExit

    other_thread = threading.Timer(0.2, signal_this_thread)
    with open(reading, "rb", buffering=0) as pipe, handling(stop, signal.SIGTERM):
        other_thread.start()
        with pytest.raises(SystemExit):
            unpacked(pipe).read()
        other_thread.join()
    assert handled_in_time == [True]
