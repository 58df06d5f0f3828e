"""Channel Sounding in a host's HCI traffic.

The local side is in the controller's events (Core specification 6.0, Vol 4, Part E, 7.7.65.42 to 45). The peer's comes
over the air, in the segmented notifications of the Ranging Service 1.0.
"""

import struct
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import count

from mbrange.formats.common.assembly import DEFAULT_ANCHOR
from mbrange.formats.csi.bluetooth_steps import INITIATOR_MODE_0, Procedure
from mbrange.formats.csi.bluetooth_subevents import ABORTED, PARTIAL, Subevent, procedures
from mbrange.formats.csi.btsnoop import Packet
from mbrange.model.errors import InputError, warn

DISCONNECTED, LE_META = 0x05, 0x3E
CONNECTED, CONFIGURED, ENABLED, RESULT, RESULT_GOES_ON = (0x01, 0x0A, 0x29), 0x2F, 0x30, 0x31, 0x32
ATT_CHANNEL, NOTIFICATIONS = 4, (0x1B, 0x1D)
REFLECTOR_MODE_0 = 3
# The Ranging Service keeps these bits of the procedure counter, and marks an aborted step in its mode.
COUNTER_BITS, MODE_BITS, STEP_ABORTED = 0xFFF, 0x03, 0x80
_RESULT, _GOES_ON, _PEER_SUBEVENT = struct.Struct("<BHHxxbBBxBx"), struct.Struct("<xBBxxx"), struct.Struct("<HxxBxbB")

_NO_RESULTS = "this Bluetooth capture has no Channel Sounding results, so there is no step data in it"
_NO_PEER = (
    "this capture lacks the peer's Ranging Service data, and one side alone gives no distance; "
    "capture whole, unfiltered packets on the side that collects the results"
)
# In a live capture, so many procedures wait for the peer's data.
WAITING = 16


@dataclass(eq=False)
class _Connection:
    """`unanswered` has each procedure's subevents, with their connection events, until the peer's data arrives."""

    peer: str
    settings: dict[int, dict[str, int]] = field(default_factory=dict)
    local: list[Subevent] = field(default_factory=list)
    unanswered: dict[int, list[tuple[int, Subevent]]] = field(default_factory=dict)
    answers: list[tuple[list[tuple[int, Subevent]], bytes]] = field(default_factory=list)
    frame: bytes = b""
    segments: dict[int, tuple[int, bytes]] = field(default_factory=dict)

    def take_event(self, code: int, body: bytes, time_s: float) -> None:
        """`body` follows the connection handle."""
        if code == CONFIGURED:
            phy, *times_us = struct.unpack_from("<10xB15x4B", body)
            names = (f"t_{name}_time_us" for name in ("ip1", "ip2", "fcs", "pm"))
            self.settings[body[0]] = dict(zip(names, times_us, strict=True), cs_sync_phy=phy)
        elif code == ENABLED:
            each_event, interval = struct.unpack_from("<7xBH", body)
            rhythm = {"subevents per event": each_event, "subevent interval": interval}
            self.settings[body[0]] = self.settings.get(body[0], {}) | rhythm
        elif code == RESULT:
            config, acl_event, counter, level_db, done, status, paths = _RESULT.unpack_from(body)
            last = self.local[-1] if self.local else None
            if not (last and last.counter == counter and last.procedure_status == PARTIAL):
                self.unanswered[counter & COUNTER_BITS] = []
            event = Subevent(time_s, self.settings.get(config, {}), counter, paths, level_db, None, status, done)
            event.data += body[_RESULT.size :]
            self.local.append(event)
            self.unanswered.setdefault(counter & COUNTER_BITS, []).append((acl_event, event))
        elif code == RESULT_GOES_ON and self.local and self.local[-1].status == PARTIAL:
            self.local[-1].procedure_status, self.local[-1].status = _GOES_ON.unpack_from(body)
            self.local[-1].data += body[_GOES_ON.size :]

    def take_data(self, goes_on: bool, fragment: bytes) -> None:
        """Fragments make an L2CAP frame, and the frames' segments make the ranging data of one procedure.

        A capture seldom shows which attribute is the ranging data, so any whose header fits a procedure is taken.
        """
        self.frame = self.frame + fragment if goes_on and self.frame else b"" if goes_on else fragment
        length, channel, opcode, attribute, mark = struct.unpack_from("<HHBHB", self.frame)
        if len(self.frame) < length + 4:
            return
        segment, self.frame = self.frame[8 : length + 4], b""
        if channel != ATT_CHANNEL or opcode not in NOTIFICATIONS:
            return
        first, last, number = mark & 1, mark & 2, mark >> 2
        expected, before = self.segments.pop(attribute, (None, b""))
        if first or number == expected:
            whole = segment if first else before + segment
            if not last:
                self.segments[attribute] = (number + 1) % 64, whole
            elif asked := self.unanswered.get(int.from_bytes(whole[:2], "little") & COUNTER_BITS):
                self.answers.append((asked, whole))

    def subevents(self) -> tuple[list[Subevent], list[Subevent]]:
        """The local side's and the peer's."""
        remote = {id(own): peer for asked, whole in self.answers for own, peer in _answered(asked, whole)}
        return _decoded(self.local), [event.decoded() for event in remote.values()]

    def settled(self) -> Iterator[Procedure]:
        """Those that were just answered, and with no steps those that have waited too long. It then forgets them."""
        while self.answers:
            asked, whole = self.answers.pop()
            if remote := [peer.decoded() for _, peer in _answered(asked, whole)]:
                counter, local = asked[0][1].counter, _decoded([own for _, own in asked])
                del self.unanswered[counter & COUNTER_BITS]
                try:
                    yield from list(procedures(local + remote))
                except InputError:  # one side is damaged
                    yield Procedure(str(counter), [])
        del self.local[:-1]
        if len(self.unanswered) > WAITING:
            yield Procedure(str(self.unanswered.pop(next(iter(self.unanswered)))[0][1].counter), [])


def _decoded(local: list[Subevent]) -> list[Subevent]:
    for event in local:
        event.status = ABORTED if event.status == PARTIAL else event.status  # its last packets were lost
    return [event.decoded() for event in local]


def by_peer(packets: Iterable[Packet], multiplied: bool) -> dict[str, list[Procedure]]:
    """Each peer's procedures. Where there are several, a peer is named by its address, or else by its handle."""
    ranging = [each for each in dict.fromkeys(_traffic(packets)) if each.local]
    if not ranging:
        raise InputError(_NO_RESULTS)
    clocked = len({event.time_s for connection in ranging for event in connection.local}) > 1
    found: dict[str, list[Procedure]] = {}
    for connection in ranging:
        local, remote = connection.subevents()
        if remote or multiplied:
            own = procedures(local + remote, multiplied)
            found.setdefault(connection.peer, []).extend(
                each if clocked else replace(each, time_s=None) for each in own
            )
        elif len(ranging) > 1:
            warn(f"left out a connection to {connection.peer}, which sent no ranging data; capture whole packets")
    if not found:
        raise InputError(_NO_PEER)
    return found if len({each.peer for each in ranging}) > 1 else {DEFAULT_ANCHOR: next(iter(found.values()))}


def as_answered(packets: Iterable[Packet]) -> Iterator[tuple[str, Procedure]]:
    """Each procedure as soon as the peer's side of it has come. The peer is named once there are several."""
    first, several, answered = "", False, False
    for connection in _traffic(packets):
        if connection.local:
            first = first or connection.peer
            several |= connection.peer != first
        for procedure in connection.settled():
            answered |= bool(procedure.bursts)
            if not answered:
                warn(f"nothing is ranged so far: {_NO_PEER}")
            yield connection.peer if several else "", procedure
    if not answered:
        raise InputError(_NO_PEER if first else _NO_RESULTS)


def _traffic(packets: Iterable[Packet]) -> Iterator[_Connection]:
    """Each packet's connection, once it has taken the packet in."""
    numbers, live = count(1), dict[tuple[int, int], _Connection]()

    def connection(controller: int, handle: bytes, address: bytes = b"") -> _Connection:
        key = controller, int.from_bytes(handle, "little") & 0xFFF
        if address or key not in live:
            number = next(numbers)
            live[key] = _Connection(address[::-1].hex(":").upper() or f"connection-{number}")
        return live[key]

    for controller, time_s, is_event, data in packets:
        own = None
        with suppress(struct.error, IndexError):  # a packet that is too short for what it says it is
            if not is_event:
                (own := connection(controller, data[:2])).take_data(data[1] >> 4 & 3 == 1, data[4:])
            elif data[0] == DISCONNECTED and data[2] == 0:
                live.pop((controller, int.from_bytes(data[3:5], "little") & 0xFFF), None)
            elif data[0] == LE_META and data[2] in (RESULT, RESULT_GOES_ON):
                (own := connection(controller, data[3:5])).take_event(data[2], data[5:], time_s)
            elif data[0] == LE_META and data[2] in (CONFIGURED, ENABLED) and data[3] == 0:
                (own := connection(controller, data[4:6])).take_event(data[2], data[6:], time_s)
            elif data[0] == LE_META and data[2] in CONNECTED and data[3] == 0:
                own = connection(controller, data[4:6], data[8:14])
        if own:
            yield own


def _answered(asked: list[tuple[int, Subevent]], whole: bytes) -> Iterator[tuple[Subevent, Subevent]]:
    """Local subevents with the peer's. Its steps come without channel or length, which the local steps supply."""
    at = 4
    with suppress(struct.error, IndexError, ValueError):  # what follows damage cannot be found
        for acl_event, own in asked:
            peer_event, done, level_db, steps = _PEER_SUBEVENT.unpack_from(whole, at)
            if peer_event != acl_event:
                return
            peer = Subevent(own.time_s, own.settings, own.counter, own.paths, level_db, None, done >> 4, done & 0xF)
            at, own_at = at + _PEER_SUBEVENT.size, 0
            for _ in range(steps):
                mode, channel, length = own.data[own_at : own_at + 3]
                own_at += 3 + length
                if whole[at] & STEP_ABORTED:
                    length = 0
                elif whole[at] & MODE_BITS != mode or not length:
                    return
                elif mode == 0:
                    length = INITIATOR_MODE_0 + REFLECTOR_MODE_0 - length
                peer.data += bytes([mode, channel, length]) + whole[at + 1 : at + 1 + length]
                at += 1 + length
            yield own, peer
