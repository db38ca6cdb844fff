"""What the load benchmarks share: the servers of the tests, a process's use of the machine, and a cheap publisher."""

import ctypes
import os
import socket
import sys
import threading
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import servers
import systems

__all__ = ["Publisher", "allocated_megabytes", "cpu_seconds", "resident_megabytes", "servers", "systems"]

_PUBACK_BYTES = 4


def cpu_seconds(pid):
    """Of all threads, user and system. Linux only."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def resident_megabytes(pid="self"):
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


class _Mallinfo(ctypes.Structure):
    _NAMES = "arena", "ordblks", "smblks", "hblks", "hblkhd", "usmblks", "fsmblks", "uordblks", "fordblks", "keepcost"
    _fields_ = tuple((name, ctypes.c_size_t) for name in _NAMES)


def allocated_megabytes():
    """What this process holds of malloc, without the gaps between. It needs glibc 2.33."""
    mallinfo = ctypes.CDLL(None).mallinfo2
    mallinfo.restype = _Mallinfo
    found = mallinfo()
    return (found.uordblks + found.hblkhd) / 1e6


def _packet(kind, body):
    length, header = len(body), bytearray([kind])
    while length > 127:
        header.append(length & 127 | 128)
        length >>= 7
    return bytes([*header, length]) + body


def _text(text):
    encoded = text.encode()
    return len(encoded).to_bytes(2) + encoded


class Publisher:
    """Sends MQTT 3.1.1 at QoS 1. At 5,000 messages a second, paho would take a good part of a core from the service."""

    def __init__(self, broker):
        self._socket = socket.create_connection((servers.HOST, broker.port))
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.sendall(_packet(0x10, _text("MQTT") + bytes([4, 2, 0, 0]) + _text("load")))
        if self._socket.recv(4, socket.MSG_WAITALL) != bytes([0x20, 2, 0, 0]):
            raise ConnectionError("the broker refused the publisher")
        self._sent = self._answered_bytes = 0
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def send(self, messages):
        packets = []
        for topic, payload in messages:
            self._sent += 1
            packets.append(_packet(0x32, _text(topic) + (self._sent % 65_535 + 1).to_bytes(2) + payload.encode()))
        self._socket.sendall(b"".join(packets))

    def close(self):
        """Returns once the broker has acknowledged everything."""
        servers.wait_until(lambda: self._answered_bytes == _PUBACK_BYTES * self._sent, what="the broker's receipts")
        self._socket.sendall(_packet(0xE0, b""))
        self._reader.join()
        self._socket.close()

    def _read(self):
        while answer := self._socket.recv(65_536):
            self._answered_bytes += len(answer)
