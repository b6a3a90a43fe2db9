"""What `--incidents` writes, and when."""

import json
import threading
from contextlib import suppress
from typing import Any, BinaryIO

import pyarrow as pa

from ..._files import Table, delimited_lines, output_delimiter, writes_json
from .incidents import Incident

# An incident that is not over after this many seconds is reported as open. Any that a backlog holds
# whole is over sooner, and so takes one line. A longer wait would delay every alarm.
_PATIENCE = 1.0

_COLUMNS = ("start", "end", "count", "peak_score", "blame", "status", "id")


class IncidentLines:
    """Writes incidents in the format of `source`.

    Each gets one last line: "closed" if it is over, or "cut" if the command ends first. If the
    input is `live`, an "open" line may come before that. A timer's thread writes it, since the main
    thread may wait for the next row for hours. `resumed` was cut by the run before this one.
    """

    def __init__(
        self, source: Table, stream: BinaryIO, live: bool, resumed: Incident | None
    ) -> None:
        self._source = source
        self._stream = stream
        self._live = live
        self._resumed = resumed
        self._lacks_header = bool(source.names) and not writes_json(source)
        self._lock = threading.Lock()  # for the stream and the ongoing incident
        self._ongoing: Incident | None = None
        self._timer: threading.Timer | None = None

    def update(self, closed: list[Incident], ongoing: Incident | None) -> None:
        if ongoing == self._resumed:  # There is no news of it.
            ongoing = None
        with self._lock:
            earlier = self._ongoing
            self._ongoing = ongoing
            self.write_header()
            self._write(closed, "closed")
        if ongoing is None or not self._live:
            return
        if earlier is None or earlier.id != ongoing.id:
            self._stop_timer()
            self._timer = threading.Timer(_PATIENCE, self._announce, [ongoing.id])
            self._timer.start()

    def write_header(self) -> None:
        """Unless it has been written, or the format has none."""
        if self._lacks_header:
            self._lacks_header = False
            self._send(self._delimited([[name] for name in _COLUMNS]))

    def finish(self) -> None:
        self._stop_timer()
        if self._ongoing is not None:
            self._write([self._ongoing], "cut")

    def _stop_timer(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer.join()

    def _announce(self, incident_id: int) -> None:
        # If the stream is broken, the main thread finds that out with the incident's last line.
        with self._lock, suppress(OSError):
            if self._ongoing is not None and self._ongoing.id == incident_id:
                self._write([self._ongoing], "open")

    def _write(self, incidents: list[Incident], status: str) -> None:
        if not incidents:
            return
        records = [_record(incident, status) for incident in incidents]
        if writes_json(self._source):
            self._send("".join(json.dumps(record) + "\n" for record in records).encode())
            return
        for record in records:
            record["peak_score"] = str(record["peak_score"]).replace(".", self._source.decimal)
        columns = [[str(record[name]) for record in records] for name in _COLUMNS]
        self._send(self._delimited(columns))

    def _delimited(self, columns: list[list[str]]) -> bytes:
        arrays = [pa.array(cells) for cells in columns]
        return delimited_lines(arrays, output_delimiter(self._source), self._stream.isatty())

    def _send(self, lines: bytes) -> None:
        self._stream.write(lines)
        self._stream.flush()


def _record(incident: Incident, status: str) -> dict[str, Any]:
    return {
        "start": incident.first.place,
        "end": incident.last.place,
        "count": incident.n_flags,
        "peak_score": incident.peak.score,
        "blame": incident.peak.blame,
        "status": status,
        "id": incident.id,
    }
