import numpy as np
import pytest
from numpy.testing import assert_allclose

import mor_core as mor
from tests.plugins.formats.models import G, W, load_with_notices, two_port

HERTZ, VALUES = np.array([10, 1250.5, 20000]), np.array([10, -1j, -0.1])
POLAR = "10,20,0\n1250.5,0,-90\n20000,-20,180\n"
PARTS = "10,10,0\n1250.5,0,-1\n20000,-0.1,0\n"
HEADER = "Frequency (Hz),Gain (dB),Phase (\u00b0)\n"
BODE = HEADER + POLAR
GERMAN = BODE.replace(",", ";").replace(".", ",")
LTSPICE = "10\t(20dB,0\u00b0)\n1250.5\t(0dB,-90\u00b0)\n2e4\t(-20dB,180\u00b0)\n"
STEPS = f"Freq.\tV(out)\nStep Information: R=1\n1\t(0dB,0\u00b0)\nStep Information: R=2\n{LTSPICE}"

DIALECTS = {
    "plain": BODE,
    "tabs": BODE.replace(",", "\t"),
    "spaces": "# " + BODE.replace(",", " "),
    "wide spaces": "freq in Hz   real part   imag part\n" + PARTS.replace(",", "   "),
    "decimal commas": GERMAN,
    "thousands spaces": GERMAN.replace("1250", "1 250").replace("20000", "20\u202f000"),
    "quoted": "\n".join('"' + '","'.join(r.split(",")) + '"' for r in BODE.splitlines()),
    "preamble and footer": f"Model,X 1\nRange,-86,-46\n\n{BODE}END\n2024-01-02 10:00\n",
    "mentions files": f"Source,a.s2p\nFixture,b.s2p\n{BODE}",
    "comment rows": BODE.replace("1250", "# range change\n1250"),
    "row of units": "Frequency,Gain,Phase\nHz,dB,deg\n" + POLAR,
    "minus sign": BODE.replace("-", "\u2212"),
    "old line ends": BODE.replace("\n", "\r"),
    "text column": "f (Hz),note,re,im\n10,a,10,0\n1250.5,,0,-1\n2e4,b c,-.1,0\n",
    "empty column": BODE.replace(",", ",,"),
    "indented": "f_Hz\tre\tim\n\t10\t10\t0\n\t1250.5\t0\t-1\n\t2e4\t-.1\t0\n",
    "index column": ",freq_hz,re,im\n0,10,10,0\n1,1250.5,0,-1\n2,2e4,-.1,0\n",
    "kilohertz, unsorted": "imag,real,freq [kHz]\n0,-.1,20\n0,10,1D-2\n-1,0,1.2505\n",
    "radians": f"f/Hz,|G|,arg (rad)\n10,10,0\n1250.5,1,{-np.pi / 2}\n2e4,.1,{np.pi}\n",
    "ltspice polar": "Freq.\tV(out)\n" + LTSPICE,
    "ltspice, saved again": '"FREQ." \t"V(out)"\n' + LTSPICE,
    "ltspice cartesian": "Freq.\tV(out)\n10\t10,0\n1250.5\t0,-1\n2e4\t-0.1,0\n",
}


def table(folder, text, encoding="utf-8"):
    (folder / "t.csv").write_bytes(text.encode(encoding))
    return folder / "t.csv"


def assert_is_the_response(samples, unit=2 * np.pi):
    assert_allclose(samples.frequencies, unit * HERTZ, rtol=1e-14)
    assert_allclose(samples.values[:, 0, 0], VALUES, atol=1e-14)


@pytest.mark.parametrize("name", DIALECTS)
def test_dialects(folder, name):
    assert_is_the_response(mor.load(table(folder, DIALECTS[name])))


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac-roman"]
)
def test_encodings(folder, encoding):
    assert_is_the_response(mor.load(table(folder, DIALECTS["ltspice polar"], encoding)))
    assert_is_the_response(mor.load(table(folder, BODE.replace("\u00b0", "deg"), encoding)))


def test_radians_per_second(folder):
    assert_is_the_response(mor.load(table(folder, "omega (rad/s),re,im\n" + PARTS)), unit=1)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("f,real,imag\n" + PARTS, {"unit": "Hz"}),
        ("Freq (Hz),Gain,Phase (deg)\n" + POLAR, {"magnitude": "dB"}),
        ("Freq (Hz),Gain (dB),Phase\n" + POLAR, {"phase": "deg"}),
        (PARTS, {"columns": "frequency_hz,real,imag"}),
        (GERMAN.replace("1250,5", "1.250,5").replace("20000", "20.000"), {"decimal": ","}),
        (GERMAN.replace("1250,5", "1,250.5"), {"decimal": "."}),
        (STEPS, {"step": 2}),
    ],
)
def test_what_is_unsettled_is_asked_for(folder, text, options):
    with pytest.raises(mor.InputError, match=f"option {next(iter(options))}"):
        mor.load(table(folder, text))
    assert_is_the_response(mor.load("t.csv", **options))


@pytest.mark.parametrize("line", [2, 3, 4])
@pytest.mark.parametrize(
    "row",
    ["n/a,1,2", "#DIV/0!,1,2", "#N/A,1,2", ",1,2", "5,1", "5,1,2,3", "5,nan,1", "5 Hz,1 dB,2 deg"],
)
def test_a_bad_row_is_named_wherever_it_stands(folder, row, line):
    lines = BODE.splitlines()
    lines[line - 1] = row
    with pytest.raises(mor.InputError, match=f"Line {line} "):
        mor.load(table(folder, "\n".join(lines)))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("# nothing", "no data rows"),
        (HEADER, "no data rows"),
        (HEADER + "1Hz,2dB,3\n", "Line 2 is '1Hz"),
        (BODE + BODE, "second table"),
        ("f (Hz),a,b\n" + PARTS, "do not pair up"),
        ("f (Hz),mag (linear),phase (deg)\n" + POLAR, "negative"),
        (HEADER + "1,7000,0\n", "7000 dB"),
        (HEADER + "1.2.3,1,0\n", "no number"),
        ("# morkit_format: 2\n" + BODE, "Upgrade"),
    ],
)
def test_refusals(folder, text, cause):
    with pytest.raises(mor.InputError, match=cause):
        mor.load(table(folder, text))


def test_named_entries_form_a_matrix(folder):
    text = "Freq(GHz),ReS11,ImS11,ReS21,ImS21,ReS12,ImS12,ReS22,ImS22\n1,1,2,3,4,5,6,7,8\n"
    samples = mor.load(table(folder, text), reference=75)
    assert samples.values.tolist() == [[[1 + 2j, 5 + 6j], [3 + 4j, 7 + 8j]]]
    assert samples.ports == mor.Ports("S", (75, 75))


def test_no_column_is_left_out_in_silence(folder):
    text = "f (Hz),a re,a im,b (dB),b phase (deg),T,who\n1,1,2,3,4,20,me\n2,1,2,3,4,21,me\n"
    samples, notices = load_with_notices(table(folder, text))
    assert samples.values.ravel().tolist() == [1 + 2j] * 2
    assert all(name in notices for name in ("'b (dB)'", "'b phase (deg)'", "'T'", "7 hold text"))


def test_parameter_columns(folder):
    rows = [f"{p},{f},{p * f},0" for p in (1, 3) for f in (1, 2)]
    path = table(folder, "\n".join(["L,frequency_hz,real,imag", *rows]))
    for system in mor.load(path), mor.load(path, params="L"):
        assert system.parameters == {"L": (1, 3)}
        assert system.at(L=3).values.ravel().tolist() == [3, 6]
    with pytest.raises(mor.InputError, match="no column 'R'"):
        mor.load(path, params="R")


def test_a_sweep_of_touchstone_files(folder):
    (folder / "runs").mkdir()
    for k in 1, 2:
        (folder / "runs" / f"w {k}.s1p").write_text(f"# Hz S RI R 50\n1 0.{k} 0\n2 0 0.{k}\n")
    path = table(folder / "runs", '# widths\nW;file\n1.5;w 1.s1p\n2.5;"w 2.s1p"\n')
    sweep = mor.load(path)
    assert sweep.at(W=2.5).values.ravel().tolist() == [0.2, 0.2j]
    assert (sweep.parameters, sweep.ports) == ({"W": (1.5, 2.5)}, mor.Ports("S", (50,)))
    with pytest.raises(mor.InputError, match="a sweep needs"):
        mor.load(path, params="L")
    with pytest.raises(mor.InputError, match=r"gone\.s1p: There is no such file"):
        mor.load(table(folder, "W,file\n1,gone.s1p\n2,b.s1p\n"))


@pytest.mark.parametrize(("name", "delimiter"), [("g.csv", ","), ("g.tsv", "\t")])
def test_a_written_table_holds_the_response(folder, name, delimiter):
    mor.save(two_port("Y", (50, 75)), name, frequencies=W)
    numbers = np.loadtxt(name, delimiter=delimiter, skiprows=4)
    assert_allclose(numbers[:, 0], W / (2 * np.pi))
    assert_allclose(numbers[:, 1::2] + 1j * numbers[:, 2::2], G.reshape(-1, 4), atol=1e-14)
    assert mor.load(name).ports == mor.Ports("Y", (50, 75))


@pytest.mark.parametrize("dt", [None, 0.1])
def test_default_frequencies_cover_the_pole(folder, dt):
    mor.save(mor.TransferFunction([1], [1, 0.5], dt), "g.csv")
    samples = mor.load("g.csv")
    w = samples.frequencies
    assert (samples.dt, len(w) > 20) == (dt, True)
    assert_allclose(samples.values.ravel(), 1 / ((np.exp(1j * w * dt) if dt else 1j * w) + 0.5))


def test_names_from_a_file_do_not_reach_a_written_table(folder):
    mor.save(mor.load(table(folder, "f (Hz),=SUM(A1) re,=SUM(A1) im\n" + PARTS)), "out.csv")
    assert "=" not in (folder / "out.csv").read_text()
    assert_is_the_response(mor.load("out.csv"))


def test_a_row_that_is_commented_out_is_no_header(folder):
    (folder / "t.csv").write_text("freq_hz,real,imag\n# 1,2,3\n\f\n4,5,6\n")
    assert mor.load("t.csv").values.item() == 5 + 6j
