import numpy as np
import pytest

from tests.scenes import BANDS_80, paths, wifi, write

AXIS = wifi(5500)
CFR = paths(AXIS, [30]).cfr[0]
TONES = dict(zip(np.r_[-28:0, 1:29].tolist(), CFR.tolist(), strict=True))
ORDERS = {"fft": [*range(32), *range(-32, 0)], "centred": range(-32, 32)}
CHANNEL = "--centre 5.5GHz --subcarrier-spacing 312.5kHz"


def assert_the_channel(outcome, snapshots=1):
    values = np.array(outcome.column("re")) + 1j * np.array(outcome.column("im"))
    assert np.array(outcome.column("frequency_hz"))[values != 0].tolist() == AXIS.tolist() * snapshots
    assert values[values != 0] == pytest.approx(np.tile(CFR, snapshots))


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("null", [0j, 1e-3j])
def test_a_wide_table_shows_its_order_by_its_null_tones(cli, order, first, null):
    header = "packet,rssi," + ",".join(f"csi_{first + index}" for index in range(64))
    row = ",".join(str(TONES.get(tone, null)) for tone in ORDERS[order])
    write("a.csv", f"{header}\n1,-40,{row}\n2,-41,{row}\n")
    assert_the_channel(cli("ingest a.csv", CHANNEL), snapshots=2)
    assert "--centre" in cli("ingest a.csv", code=1).err


def test_a_wide_table_of_parts_named_by_signed_index(cli):
    header = ",".join(f"amp_{tone},phase_{tone}" for tone in TONES)
    write("a.csv", header + "\n" + ",".join(f"{abs(h)},{np.angle(h)}" for h in CFR) + "\n")
    assert_the_channel(cli("ingest a.csv", CHANNEL))


def test_a_wide_table_headed_by_frequencies(cli):
    write("a.csv", "point," + ",".join(f"{f:.0f}" for f in AXIS) + "\n007," + ",".join(map(str, CFR)) + "\n")
    outcome = cli("ingest a.csv")
    assert_the_channel(outcome)
    assert outcome.rows[0]["point"] == "007"


@pytest.mark.parametrize("order", ORDERS)
def test_a_long_table_without_its_null_tones(cli, order):
    rows = [f"5500,{index},{h.real},{h.imag}\n" for index, tone in enumerate(ORDERS[order]) if (h := TONES.get(tone))]
    write("a.csv", "Freq (MHz),Subcarrier Index,I,Q\n" + "".join(rows))
    assert_the_channel(cli("ingest a.csv --subcarrier-spacing 312.5kHz"))


def test_an_order_that_does_not_show_must_be_given(cli):
    write("a.csv", "sc,re,im\n" + "".join(f"{index},{index + 1},1\n" for index in range(8)))
    assert "--tone-order" in cli("ingest a.csv", CHANNEL, code=1).err
    assert cli("ingest a.csv --tone-order fft", CHANNEL).column("re") == [5, 6, 7, 8, 1, 2, 3, 4]


def test_bluetooth_channel_sounding(cli):
    rng, lines = np.random.default_rng(0), ["Distance_m,Degrees,Channel,Local_I,Local_Q,Remote_I,Remote_Q"]
    for range_m in (2.0, 7.5):
        for channel in range(2, 77):
            h = np.exp(-2j * np.pi * (2402 + channel) * range_m / 299.792458) * 100 * (channel not in (23, 24, 25))
            offset = np.exp(2j * np.pi * rng.random())
            parts = [round(part) for side in (h * offset, h / offset) for part in (side.real, side.imag)]
            lines.append(",".join(map(str, [range_m, "0_deg", channel, *parts])))
    write("a.csv", "\n".join(lines) + "\n")
    refused = cli("estimate a.csv", code=1).err
    assert "--point-column" in refused and "Distance_m" in refused
    assert cli("estimate a.csv --point-column distance_m").column("range_m") == pytest.approx([2, 7.5], abs=0.01)


def test_sides_in_rows_of_their_own(cli):
    write("a.csv", "side,freq_hz,re,im\nlocal,1e9,1,0\nremote,1e9,2,0\nlocal,2e9,3,0\nremote,2e9,4,0\n")
    outcome = cli("ingest a.csv")
    assert (outcome.column("re"), outcome.column("reflector_re")) == ([1, 3], [2, 4])


@pytest.mark.parametrize("two_way", ["", "--two-way"])
def test_the_cfr_table_survives_a_round_trip_in_any_row_order(cli, two_way):
    cli("simulate -o s --points 3 --snapshots 2 --spacing 8MHz", BANDS_80, two_way)
    table = cli("ingest s/cfr.h5").out
    assert cli("ingest", write("a.csv", table)).out == table
    header, *rows = table.splitlines(keepends=True)
    by_frequency = sorted(rows, key=lambda row: row.split(",")[3])
    assert cli("ingest", write("b.csv", header + "".join(by_frequency))).out == table


def test_a_bad_link_fails_alone(cli):
    write("a.csv", "point,snapshot,f,re,im\nA,0,1e9,1,1\nA,0,1e9,2,1\nB,0,1e9,1,1\nC,0,1e9,x,1\n")
    outcome = cli("ingest a.csv", code=3)
    assert [row["point"] for row in outcome.rows] == ["B"]
    assert "line 3 is a duplicate" in outcome.err and "line 5" in outcome.err


@pytest.mark.parametrize("cell", ["#VALUE!", "#N/A", "", "5.96 GHz", "x"])
@pytest.mark.parametrize("damaged", [[0], [3], [5], range(6)], ids=["first", "middle", "last", "all"])
@pytest.mark.parametrize("keys", [("", ""), ("point,anchor,snapshot,", "P1,A1,0,")], ids=["bare", "keyed"])
@pytest.mark.parametrize("response", ["re,im", "re,im,reflector_re,reflector_im"])
def test_a_row_without_a_frequency_is_named_and_never_dropped_or_taken_for_a_header(cli, cell, damaged, keys, response):
    values = np.random.default_rng(0).normal(size=(6, response.count(",") + 1))
    rows = [
        f"{keys[1]}{cell if row in damaged else 5.96e9 + 1e6 * row},{','.join(map(str, values[row]))}\n"
        for row in range(6)
    ]
    write("a.csv", f"{keys[0]}frequency_hz,{response}\n" + "".join(rows))
    refused = cli("ingest a.csv", code=1).err
    assert f"line {damaged[0] + 2}: {cell!r} in column 'frequency_hz' is not a number" in refused
