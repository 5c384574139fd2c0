"""Messages come off the socket whole, wherever the network cuts them."""

from contextlib import suppress
from random import Random

import pytest

from batchpace_adapters.mqtt.sieve import Sieve

SUBACK, PINGRESP, AT_QOS_1 = b"\x90\x03\x00\x01\x00", b"\xd0\x00", b"\x32\x06\x00\x01t\x00\x07x"


class Socket:
    def __init__(self):
        self.waiting = []

    def recv(self, size):
        if not self.waiting:
            raise BlockingIOError
        return self.waiting.pop(0)


def packet(topic, payload, retained):
    body, length = len(topic).to_bytes(2) + topic + payload, b""
    rest = len(body)
    while rest > 127:
        length, rest = length + bytes([128 + rest % 128]), rest // 128
    return bytes([0x30 + retained]) + length + bytes([rest]) + body


@pytest.mark.parametrize("seed", range(20))
def test_messages_go_to_the_handler_and_all_else_to_the_library(seed):
    random, stream, sent, others = Random(seed), b"", [], b""
    for _ in range(30):
        sent.append((b"a/b", random.randbytes(random.choice([0, 1, 122, 123, 16378, 16379])), random.random() < 0.5))
        other = random.choice([b"", SUBACK, PINGRESP, AT_QOS_1])
        stream, others = stream + packet(*sent[-1]) + other, others + other
    raw, got, passed = Socket(), [], b""
    sieve = Sieve(raw, got.extend)
    while stream:
        size = random.choice([1, 1, 2, 3, 100, 20_000])
        raw.waiting.append(stream[:size])
        stream = stream[size:]
        with suppress(BlockingIOError):
            passed += sieve.recv(1)
            while sieve.pending():
                passed += sieve.recv(2)
    assert (got, passed) == (sent, others)


@pytest.mark.parametrize("junk", [b"\x30\xff\xff\xff\xff\x01", b"\x30\x02\x00\x09", b"\x30\x00"])
def test_a_malformed_packet_ends_the_connection(junk):
    raw = Socket()
    raw.waiting = [junk]
    with pytest.raises(ConnectionError):
        Sieve(raw, print).recv(1)


def test_the_last_messages_before_a_close_are_not_lost():
    raw, got = Socket(), []
    raw.waiting, sieve = [packet(b"t", b"1", False), b"", b""], Sieve(raw, got.extend)
    with pytest.raises(BlockingIOError):
        sieve.recv(1)
    assert (got, sieve.recv(1)) == ([(b"t", b"1", False)], b"")
