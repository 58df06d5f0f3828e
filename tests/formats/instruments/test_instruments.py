from pathlib import Path

import numpy as np
import pytest
from skrf.io.touchstone import Touchstone

from mbrange.formats.common.options import ReadOptions
from mbrange.formats.reader import read_file
from tests.scenes import write

QUIRKS = sorted((Path(__file__).parent / "quirks").iterdir())


def assert_the_usual_sweep(outcome):
    assert outcome.column("frequency_hz") == [5e9, 5.001e9, 5.002e9]
    assert outcome.column("re") == pytest.approx([0.1, 0, -0.1], abs=1e-9)
    assert outcome.column("im") == pytest.approx([0, 0.1, 0], abs=1e-9)


@pytest.mark.parametrize("file", QUIRKS, ids=lambda file: file.name)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_every_quirk_reads_as_the_same_sweep(cli, file, encoding):
    text = file.read_text() if encoding == "utf-8" else file.read_text().replace("\n", "\r\n")
    assert_the_usual_sweep(cli("ingest", write(file.name, text.encode(encoding))))


@pytest.mark.parametrize("ports", [1, 2, 3, 5])
@pytest.mark.parametrize("form", ["RI", "MA", "DB"])
def test_touchstone_agrees_with_scikit_rf(tmp_path, ports, form):
    rng, lines = np.random.default_rng(ports), [f"# MHz S {form} R 50"]
    for frequency in (10, 20, 30):
        rows = rng.uniform(0.1, 3, (1, 2 * ports**2) if ports < 3 else (ports, 2 * ports))
        wrapped = [" ".join(map(str, row[start : start + 8])) for row in rows for start in range(0, len(row), 8)]
        lines += [f"{frequency} {wrapped[0]}", *wrapped[1:]]
    file = write(tmp_path / f"a.s{ports}p", "\n".join(lines) + "\n")
    axis, expected = Touchstone(file).get_sparameter_arrays()
    for i, j in np.ndindex(ports, ports):
        (link,) = read_file(file, ReadOptions(trace=f"S{i + 1}{j + 1}"))
        assert (link.frequency_hz == axis).all()
        assert link.cfr[0] == pytest.approx(expected[:, i, j])


def test_magnitude_and_phase_in_two_files(cli):
    text = "! DATA Freq,S21\n! FREQ UNIT MHz\n! DATA UNIT {}\nBEGIN\n5000,{}\n5001,{}\n5002,{}\nEND\n"
    write("m.csv", text.format("dB", -20, -20, -20))
    write("p.csv", text.format("Degrees", 0, -270, -540))
    assert_the_usual_sweep(cli("ingest m.csv --phase p.csv"))
    assert "no phase" in cli("ingest m.csv", code=1).err
    assert "no magnitude" in cli("ingest p.csv", code=1).err
    write("p.csv", text.format("Degrees", 0, 0, 0).replace("5002", "5003"))
    assert "other frequencies" in cli("ingest m.csv --phase p.csv", code=1).err


@pytest.mark.parametrize(
    ("text", "hint", "options"),
    [
        ("5,x,-20,0\n5.001,x,-20,90\n5.002,x,-20,180\n", "--columns", "--columns freq_ghz,-,db,deg"),
        ("5 0.1 0\n5.001 0 0.1\n5.002 -0.1 0\n", "--columns", "--columns freq_ghz,re,im"),
        (
            "Frequency,Formatted Data,Formatted Data\n5e9,0.1,0\n5.001e9,0,0.1\n5.002e9,-0.1,0\n",
            "--columns",
            "--columns f,re,im",
        ),
        ("freq,re,im\n5000,0.1,0\n5001,0,0.1\n5002,-0.1,0\n", "--frequency-unit", "--frequency-unit MHz"),
        ("f,S31,S42\n5e9,1j,0.1+0j\n5.001e9,1j,0.1j\n5.002e9,1j,-0.1+0j\n", "--trace", "--trace s42"),
        ("f,S11re,S11im\n5e9,0.1,0\n5.001e9,0,0.1\n5.002e9,-0.1,0\n", "--trace", "--trace S11"),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(cli, text, hint, options):
    write("a.csv", text)
    assert hint in cli("ingest a.csv", code=1).err
    assert_the_usual_sweep(cli("ingest a.csv", options))


ROW = " 0 0 1 1 1 1 0 0\n"


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.s2p", f"# Hz Z RI R 50\n1{ROW}", "Z parameters"),
        ("a.s2p", f"1{ROW}", "option line"),
        ("a.s2p", f"# Hz S RI R 50\n1{ROW}2{ROW}3 0 0 1 1", "truncated"),
        ("a.s2p", f"# Hz S RI R 50\n1{ROW}2{ROW}3 0 0 1", "truncated"),
        ("a.s2p", f"# Hz S RI R 50\n1{ROW}3{ROW}4{ROW}2{ROW}", "line 5: the frequency is out of order"),
        ("a.s2p", f"# Hz S RI R 50\n1{ROW}2 0 0 1 1 1 1 0\n3{ROW}", "line 3"),
        ("a.s2p", f"# Hz S RI R 50\n1{ROW}1{ROW}1{ROW}", "time or power sweep"),
        ("a.s2p", "# Hz S RI R 50\n1 1 0 0 0 0 0 1 0\n2 1 0 0 0 0 0 1 0\n", "no transmission"),
        (
            "a.ts",
            f"[Version] 2.0\n# Hz S RI\n[Number of Ports] 2\n[Number of Frequencies] 3\n[Network Data]\n1{ROW}",
            "truncated",
        ),
        ("a.cti", "CITIFILE A.01.00\nVAR TIME MAG 1\nDATA S[2,1] RI\nBEGIN\n1,0\nEND\n", "sweeps time"),
        ("a.cti", "CITIFILE A.01.00\nVAR FREQ MAG 2\nDATA S[2,1] RI\nBEGIN\n1,0\n", "truncated"),
        ("a.csv", "time[s];re:Trc1_S21;im:Trc1_S21\n0;1;1\n1;1;1\n2;1;1\n", "time sweep"),
        ("a.csv", "Power(dBm),S21(DB),S21(DEG)\n-9,1,1\n-8,1,1\n-7,1,1\n", "power sweep"),
        ("a.csv", "Freq(Hz),Z21(REAL),Z21(IMAG)\n1e9,1,1\n2e9,1,1\n", "Z parameters"),
        ("a.csv", "Frequency,Formatted Data,Formatted Data\n1e9,-3,0\n2e9,-4,0\n", "no phase"),
        ("a.csv", "f,re,im\n1e9,1,1\n2e9,1", "truncated"),
        ("a.csv", "f,re,im\n1e9,#REF!,1\n2e9,1,1\n", "line 2: '#REF!'"),
        ("a.csv", "f,re,im\n1e9,1,1\n2e9x,1,1\n3e9,1,1\n", "line 3"),
        ("a.csv", "f,re,im\n1e9,1,5,2,5\n", "more cells"),
        ("a.csv", "f,mag,phase\n1e9,1,5\n2e9,1,7\n3e9,1,9\n", "deg or rad"),
        ("a.csv", "f,re,im\n1e9,1,1\n,1,1\n", "line 3: '' in column 'f' is not a number"),
        ("a.csv", "f,re,im\n1e9,1,1\nretry\n2e9,1,1\n", "line 3 is not a data row"),
        ("a.csv", "site,f,re,im\nA,1e9,1,1\nA,2e9,1,1\nB,1e9,1,1\nB,2e9,1,1\n", "--point-column"),
        ("a.csv", "", "empty"),
        ("a.csv", b"\x00\x01\x02 binary" * 9, "not a text file"),
    ],
)
def test_refusals_name_the_file_and_the_cause(cli, name, text, cause):
    refused = cli("ingest", write(name, text), code=1)
    assert refused.err.startswith(f"error: {name}: ") and cause in refused.err
    assert (refused.out, refused.err.count("\n")) == ("", 1)
