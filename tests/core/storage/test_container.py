import struct
import zlib

import numpy as np
import pytest

from tests.helpers import blobs
from trimstream.core import Summary


@pytest.fixture(scope="module")
def data():
    summary = Summary(2, size=16, seed=0)
    summary.add(blobs(520))
    return summary.to_bytes()


def with_header(data, old, new):
    """A file that lies, under a valid checksum."""
    magic, version, header_size, body_size = struct.unpack_from("<8sIQQ", data)
    header = data[28 : 28 + header_size]
    assert old in header
    header = header.replace(old, new)
    start = struct.pack("<8sIQQ", magic, version, len(header), body_size)
    content = start + header + data[28 + header_size : -4]
    return content + struct.pack("<I", zlib.crc32(content))


def test_a_round_trip_changes_nothing(data):
    assert Summary.from_bytes(bytearray(data)).to_bytes() == data
    assert Summary.from_bytes(Summary(2).to_bytes()).total_weight == 0


def test_every_cut_and_every_flipped_byte_is_noticed(data):
    for position in range(1, len(data)):
        with pytest.raises(ValueError, match="cut off"):
            Summary.from_bytes(data[:position])
        flipped = bytearray(data)
        flipped[position] ^= 0x10
        with pytest.raises(ValueError, match=r"damaged|newer|not a trimstream"):
            Summary.from_bytes(flipped)


def test_foreign_and_newer_files_are_named(data):
    with pytest.raises(ValueError, match="not a trimstream file"):
        Summary.from_bytes(np.arange(99).tobytes())
    with pytest.raises(ValueError, match="version 4, newer"):
        Summary.from_bytes(data[:8] + struct.pack("<I", 4) + data[12:])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b'"shape":[8,2]', b'"shape":[8000000000000,2]'),
        (b'"shape":[8,2]', b'"shape":[4,4]'),
        (b'"shape":[8,2]', b'"shape":[-8,-2]'),
        (b'"<f8"', b'"|O"'),
        (b'"features":[0,1]', b'"features":[0]'),
        (b'"n_clusters":2', b'"n_clusters":0'),
        (b'"clock"', b'"time"'),
    ],
)
def test_a_false_header_is_refused(data, old, new):
    with pytest.raises(ValueError, match="damaged"):
        Summary.from_bytes(with_header(data, old, new))
