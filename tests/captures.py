"""Simulated btsnoop captures of a host that ranges with its peers."""

import struct

from tests import boards

EPOCH_US = 0x00DCDDB30F2F8000


def event(code, body):
    return True, bytes([0x3E, len(body) + 1, code]) + body


def connected(handle, address):
    return [event(0x0A, struct.pack("<BHBB", 0, handle, 0, 1) + bytes.fromhex(address)[::-1] + bytes(19))]


def configured(handle, times_us=(145, 145, 150, 40)):
    return [event(0x2F, struct.pack("<BH10xB15x4B", 0, handle, 1, *times_us))]


def split_steps(data):
    while data:
        yield data[: 3 + data[2]]
        data = data[3 + data[2] :]


def local(handle, counter, steps, side=0, status=0):
    """A result event and its continuations, of eight steps each."""
    every, paths = list(split_steps(boards.step_data(steps, side))), len(steps[0][2])
    packets = []
    for start in range(0, len(every), 8):
        part, done = every[start : start + 8], 1 if start + 8 < len(every) else status
        tail = bytes([done, done, 0, paths, len(part)]) + b"".join(part)
        head = (
            struct.pack("<HB", handle, 0) if start else struct.pack("<HBHHHb", handle, 0, 7 + counter, counter, 0, -20)
        )
        packets.append(event(0x32 if start else 0x31, head + tail))
    return packets


def remote(handle, counter, steps, side=1, segment=100, fragment=27):
    """The Ranging Service's segments, each in several ACL fragments."""
    every = list(split_steps(boards.step_data(steps, side)))
    body = struct.pack("<HbBHHBBbB", counter & 0xFFF, 0, 1, 7 + counter, 0, 0, 0, -20, len(every))
    body += b"".join(step[:1] + step[3:] for step in every)
    packets = []
    for number, start in enumerate(range(0, len(body), segment)):
        mark = (start == 0) | (start + segment >= len(body)) << 1 | number % 64 << 2
        value = struct.pack("<BHB", 0x1B, 29, mark) + body[start : start + segment]
        frame = struct.pack("<HH", len(value), 4) + value
        for at in range(0, len(frame), fragment):
            part = frame[at : at + fragment]
            packets.append((False, struct.pack("<HH", handle | (0x1000 if at else 0x2000), len(part)) + part))
    return packets


def exchange(handle, counter, steps, side=0):
    return local(handle, counter, steps, side) + remote(handle, counter, steps, 1 - side)


def capture(packets, kind=1002, start_s=1_800_000_000):
    """A packet each millisecond."""
    records = []
    for number, (is_event, data) in enumerate(packets):
        flags = (3 if is_event else 5) if kind == 2001 else 1 + 2 * is_event
        whole = (b"\4" if is_event else b"\2") * (kind == 1002) + data
        time_us = EPOCH_US + start_s * 10**6 + 1000 * number
        records.append(struct.pack(">IIIIq", len(whole), len(whole), flags, 0, time_us) + whole)
    return struct.pack(">8sII", b"btsnoop\0", 1, kind) + b"".join(records)
