import struct
from pathlib import Path

import pytest

from tests.boards import procedure, subevent
from tests.scenes import write

LOGS = "initiator.txt reflector.txt"
HEADER = "channel,local_i,local_q,remote_i,remote_q\n"


def near(*ranges_m):
    return pytest.approx(ranges_m, abs=0.02)


def logs(events, edit):
    """With no prefix of the board's own."""
    for side, name in enumerate(LOGS.split()):
        text = "".join(subevent(counter, steps, side) for counter, steps in events)
        write(name, "".join(edit(line.partition("app: ")[2]) + "\n" for line in text.splitlines()))


def rows(steps, cell=int):
    parts = ((channel, a[0].real, a[0].imag, b[0].real, b[0].imag) for channel, _, a, b in steps)
    return "".join(f"{channel}," + ",".join(str(cell(int(x))) for x in rest) + "\n" for channel, *rest in parts)


@pytest.mark.parametrize(
    ("prefix", "time_s"),
    [("00> ", ""), ("10:00:01.500 -> ", "36001.5"), ("2026-03-01T10:00:01.500Z ", "36001.5"), ("[12] 00>   ", "")],
)
def test_a_terminal_may_put_anything_usual_before_a_line(cli, prefix, time_s):
    logs([(0, procedure(3))], lambda line: prefix + line + "\0" * ("end" in line))
    found = cli("estimate", LOGS)
    assert found.column("range_m") == near(3) and found.rows[0]["time_s"] == time_s


def test_a_zero_byte_among_the_digits_costs_nothing(cli):
    logs([(0, procedure(3))], lambda line: line[:5] + "\0" * line.startswith("000b05") + line[5:])
    assert b"\0" in Path("initiator.txt").read_bytes() and cli("estimate", LOGS).column("range_m") == near(3)


@pytest.mark.parametrize("status", ["15", "0x0f", "Aborted"])
def test_an_aborted_subevent_is_left_out(cli, status):
    events = [(counter, procedure(3 + counter, seed=counter)) for counter in range(3)]
    logs(events, lambda line: line + f"\n - Subevent done status: {status}" * ("counter: 1" in line))
    found = cli("estimate", LOGS, "--interval 100ms")
    assert found.column("range_m") == near(3, 5) and found.column("time_s") == [0, 0.2] and "aborted" in found.err


def test_a_log_may_hold_the_product(cli):
    write(
        "a.txt", subevent(0, [(channel, index, (a * b / 300).round(), b) for channel, index, a, b in procedure(4)], 0)
    )
    assert "--two-way multiplied" in cli("estimate a.txt", code=1).err
    found = cli("estimate a.txt --two-way multiplied")
    assert found.column("range_m") == near(4) and not found.err


@pytest.mark.parametrize("cell", [lambda x: x & 0xFFF, lambda x: x & 0xFFFF, lambda x: x + 2048])
def test_unsigned_values_get_their_sign(cli, cell):
    write("a.csv", HEADER + rows(procedure(5), cell))
    found = cli("estimate a.csv")
    assert found.column("range_m") == near(5) and "unsigned" in found.err


def test_eighty_slots_and_a_map_that_repeats(cli):
    write("a.csv", HEADER + "0,0,0,0,0\n" + rows(sorted(procedure(5))) + "79,0,0,0,0\n")
    write(
        "b.csv",
        "procedure,"
        + HEADER
        + "".join("0," + line for line in rows(procedure(6) + procedure(6, seed=1)).splitlines(True)),
    )
    found = cli("estimate a.csv b.csv")
    assert found.column("range_m") == near(5, 6) and not found.err


def test_one_side_on_bluetooths_channels_gets_a_hint(cli):
    write("a.csv", "freq_mhz,value\n" + "".join(f"{2402 + k},{a[0] * b[0]}\n" for k, _, a, b in sorted(procedure(5))))
    assert "--two-way multiplied" in cli("estimate a.csv").err
    assert not cli("estimate a.csv --two-way multiplied").err


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.txt", "CS procedures enabled.\ndistance by phase: 5.02 meters\n", "no step data"),
        ("a.txt", "+IQ:1,ap:0,ok,il:[1,2],ql:[1,2],ir:[1,2],qr:[1,2]\n", "Bluetooth Channel Sounding module"),
        ("a.txt", "FP_INDEX=745 RXPACC=120\nCIR\n1 2\n3 4\n5 6\n", "UWB impulse responses"),
        ("a.csi", struct.pack("<I42xBB4xI", 448, 2, 1, 56) + b"\1\0\2\0" * 200, "FeitCSI"),
    ],
)
def test_what_cannot_be_read_is_named(cli, name, content, cause):
    write(name, content)
    assert cause in cli("estimate", name, code=1).err
