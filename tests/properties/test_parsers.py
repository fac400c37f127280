"""Every parser of the project's own, on seeded random files.

What is written reads back, in any legal spelling. A damaged file gives the right values, or an
error of the package's that names the line. `make test-properties` tries many more.
"""

import dataclasses
import os
import re
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_allclose

import mor_core as mor
from mor_core.base.arrays import dense
from mor_core.base.notices import collect_notices
from mor_core.sampling.checkpoint import Checkpoint

TRIALS = 2000 if os.environ.get("HYPOTHESIS_PROFILE") == "long" else 80
MOST_BYTES = 300e6
JUNK = [
    "x",
    "1.2.3",
    "--1",
    "1e",
    "nan",
    "1e999",
    "0x1F",
    "1_0",
    "#N/A",
    "\u0663",
    "9" * 5000 + "x",
]
HUGE = ["40000000", "2000", "400000000", "9" * 30, "-1", "0"]


@dataclasses.dataclass
class Case:
    """A file as rows of words, what it means, and which of its rows hold the data."""

    name: str
    header: list
    rows: list
    truth: object
    footer: list = dataclasses.field(default_factory=list)
    separator: str = " "
    comment: str = ""

    def text(self, rows=None):
        body = [self.separator.join(row) for row in (self.rows if rows is None else rows)]
        return "\n".join([*self.header, *body, *self.footer, ""])


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def spelled(rng, values, fortran=True):
    forms = ["{!r}", "{:+.17E}", "{:.17e}", "{:.17g}"]
    words = [pick(rng, *forms).format(float(value)) for value in np.ravel(values)]
    return [word.replace("E", "D") if fortran and rng.random() < 0.3 else word for word in words]


def any_case(rng, text):
    return pick(rng, str, str.upper, str.lower)(text)


def pairs(values, form):
    if form == "RI":
        return np.column_stack([values.real, values.imag])
    size = 20 * np.log10(np.abs(values)) if form == "DB" else np.abs(values)
    return np.column_stack([size, np.angle(values, deg=True)])


def random_samples(rng, outputs, inputs):
    hertz = np.cumsum(rng.uniform(1, 1e6, rng.integers(3, 7)))
    return hertz, rng.normal(size=(len(hertz), outputs, inputs, 2)) @ [1, 1j]


def touchstone(rng):
    n, new, form = int(rng.integers(1, 6)), rng.random() < 0.5, pick(rng, "RI", "MA", "DB")
    kind = pick(rng, *("SYZHG" if n == 2 else "SSYZ"))
    unit, factor = pick(rng, ("Hz", 1), ("kHz", 1e3), ("MHz", 1e6), ("GHz", 1e9))
    (hertz, G), layout = (
        random_samples(rng, n, n),
        pick(rng, "Full", "Lower", "Upper") if new else "",
    )
    G = G + G.mT if layout in ("Lower", "Upper") else G
    apart = (new or kind == "S") and rng.random() < 0.5
    reference = rng.integers(1, 99, n) if apart else np.full(n, pick(rng, 50, 75))
    ohms = " ".join(map(str, reference if apart and not new else reference[:1]))
    options = [word for word in (unit, kind, form, f"R {ohms}") if word not in ("GHz", "S", "MA")]
    header, order = ["# " + " ".join(rng.permutation(options))], "21_12"
    if new:
        order = pick(rng, "21_12", "12_21")
        keywords = [f"[Number of Frequencies] {len(hertz)}", f"[Matrix Format] {layout}"]
        keywords += [f"[Two-Port Data Order] {order}"] * (n == 2)
        keywords += ["[Reference] " + pick(rng, " ", "\n").join(map(str, reference))]
        keywords += ["[Begin Information]\n[Vendor] 7\n[End Information]"] * pick(rng, 0, 1)
        version = f"[Version] {pick(rng, '2.0', '2.1')}"
        header = [version, *header, f"[Number of Ports] {n}", *rng.permutation(keywords)]
        header.append("[Network Data]")
    R = float(reference[0])
    normal = {"Z": 1 / R, "Y": R, "H": [[1 / R, 1], [1, R]], "G": [[R, 1], [1, 1 / R]]}
    rows = []
    for f, M in zip(hertz, G if new else G * normal.get(kind, 1)):
        M = M.T if n == 2 and order == "21_12" else M
        parts = [
            r[: i + 1] if layout == "Lower" else r[i:] if layout == "Upper" else r
            for i, r in enumerate(M)
        ]
        parts = (
            [np.concatenate(parts)]
            if n == 2
            else [r[k : k + 4] for r in parts for k in range(0, len(r), 4)]
        )
        lines = [spelled(rng, pairs(part, form)) for part in parts]
        rows += [spelled(rng, f / factor) + lines[0], *lines[1:]]
    truth = mor.Samples(2 * np.pi * hertz, G, ports=mor.Ports(kind, tuple(reference.tolist())))
    name = pick(rng, "n.ts", f"n.s{n}p") if new else f"n.s{n}p"
    header = [any_case(rng, str(line)) for line in header]
    return Case(name, header, rows, truth, ["[End]"] * new, pick(rng, " ", "\t", "   "), "!")


def matrix_market(rng):
    n, field = int(rng.integers(2, 6)), pick(rng, "real", "real", "integer")
    symmetry = pick(rng, "general", "symmetric", "skew-symmetric")
    M = rng.normal(size=(n, n)) if field == "real" else rng.integers(1, 99, (n, n)) * 1.0
    M = {"general": M, "symmetric": M + M.T, "skew-symmetric": M - M.T}[symmetry]
    least = {"general": -n, "symmetric": 0, "skew-symmetric": 1}[symmetry]
    places = [(i, j) for j in range(n) for i in range(n) if i - j >= least]
    words = spelled(rng, M) if field == "real" else [str(int(v)) for v in M.ravel()]
    if (layout := pick(rng, "array", "coordinate")) == "array":
        size, rows = f"{n} {n}", [[words[i * n + j]] for i, j in places]
    else:
        size = f"{n} {n} {len(places)}"
        rows = [[str(i + 1), str(j + 1), words[i * n + j]] for i, j in rng.permutation(places)]
    Path("m.B").write_text(f"%%MatrixMarket matrix array real general\n{n} 1\n" + "1\n" * n)
    banner = "%%MatrixMarket " + any_case(rng, f"matrix {layout} {field} {symmetry}")
    truth = mor.StateSpace(M, np.ones(n), np.ones(n))
    return Case("m.A", [banner, size], rows, truth, [], pick(rng, " ", "\t", "  "), "%")


def table(rng):
    shape, form = rng.integers(1, 3, 2), pick(rng, "RI", "MA", "DB")
    unit, factor = pick(rng, ("Hz", 1), ("kHz", 1e3), ("MHz", 1e6), ("rad/s", 0.5 / np.pi))
    hertz, G = random_samples(rng, *shape)
    parts = {"RI": ("real", "imag"), "MA": ("mag_linear", "phase_deg"), "DB": ("dB", "phase_deg")}
    names = [f"G_{i + 1}_{j + 1}_{part}" for i, j in np.ndindex(*shape) for part in parts[form]]
    rows = [
        spelled(rng, np.r_[f / factor, pairs(M.ravel(), form).ravel()]) for f, M in zip(hertz, G)
    ]
    separator = pick(rng, ",", ";", "\t", " ", "|")
    if separator == ";" and rng.random() < 0.5:
        rows = [[word.replace(".", ",") for word in row] for row in rows]
    header = [
        *["Bench measurement"] * pick(rng, 0, 1),
        separator.join([f"frequency({unit})", *names]),
    ]
    return Case("t.csv", header, rows, mor.Samples(2 * np.pi * hertz, G), [], separator, "#")


def octave(rng):
    n = int(rng.integers(2, 5))
    A, B = rng.normal(size=(n, n)), rng.normal(size=(n, 1))
    header = ["# Created by Octave", "# name: B", "# type: matrix", f"# rows: {n}", "# columns: 1"]
    header += [*spelled(rng, B, False), "", "", "# name: A"]
    sizes = [f"# rows: {n}", f"# columns: {n}"]
    if (layout := pick(rng, "rows", "sparse", "columns")) == "rows":
        header, rows = [*header, "# type: matrix", *sizes], [spelled(rng, r, False) for r in A]
    elif layout == "columns":
        header += ["# type: matrix", "# ndims: 2", f" {n} {n}"]
        rows = [[word] for word in spelled(rng, A.T, False)]
    else:
        header += ["# type: sparse matrix", f"# nnz: {n * n}", *sizes]
        rows = [[str(i + 1), str(j + 1), repr(float(A[i, j]))] for j, i in np.ndindex(n, n)]
    return Case("m.oct", header, rows, mor.StateSpace(A, B, B.T), [], pick(rng, " ", "\t"))


FORMATS = [touchstone, matrix_market, table, octave]


def cases(make):
    for seed in range(TRIALS):
        rng = np.random.default_rng(seed)
        yield rng, make(rng)


def load(case, data):
    """The system or the refusal. No other exception may lie behind it, nor a large allocation."""
    Path(case.name).write_bytes(data.encode() if isinstance(data, str) else data)
    tracemalloc.start()
    try:
        with collect_notices():
            return mor.load(case.name)
    except mor.MorError as error:
        assert error.__cause__ is None, (error, data)  # noqa: PT017
        return error
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < MOST_BYTES


def assert_right(system, truth, text, *, whole=True):
    """Unless `whole`, samples may be missing or repeated, since nothing in the file counts them."""
    assert isinstance(system, type(truth)), (system, text)
    assert (system.shape, system.ports) == (truth.shape, truth.ports), text
    if isinstance(truth, mor.StateSpace):
        assert_allclose(dense(system.A), truth.A, rtol=1e-14, err_msg=text)
        return
    places = np.abs(truth.frequencies - system.frequencies[:, None]).argmin(axis=1)
    assert not whole or places.tolist() == list(range(len(truth.frequencies))), text
    assert_allclose(system.frequencies, truth.frequencies[places], rtol=1e-14, err_msg=text)
    assert_allclose(system.values, truth.values[places], rtol=1e-12, err_msg=text)


def with_comments(rng, case):
    remarks = [
        "note",
        "not 21_12",
        "Gamma opt",
        "Port impedance is 75",
        "[End]",
        "1 2 3",
        "# GHz Y",
    ]
    first, *others = case.text().splitlines()
    lines = [first]
    for line in others:
        lines += [f"{case.comment} {pick(rng, *remarks)}", ""][: rng.integers(3)]
        trailing = case.comment in "!%" and rng.random() < 0.4
        lines.append(line + f"{case.comment}{pick(rng, *remarks)}" * trailing)
    return "\n".join(lines) + pick(rng, "", "\n")


@pytest.mark.parametrize("make", FORMATS)
def test_legal_spellings_read_the_same(folder, make):
    for rng, case in cases(make):
        text = with_comments(rng, case) if case.comment else case.text()
        text = text.replace("\n", pick(rng, "\n", "\r\n", "\r"))
        data = text.encode(pick(rng, "utf-8", "utf-8-sig", "utf-16"))
        assert_right(load(case, data), case.truth, text)


@pytest.mark.parametrize("make", FORMATS)
def test_what_is_written_reads_back(folder, make):
    """By the package where it has a writer, and else by SciPy. Octave's is the one above."""
    for rng, case in cases(make):
        if make is matrix_market:
            with open(case.name, "wb") as file:
                M = pick(rng, np.array, scipy.sparse.coo_array)(case.truth.A)
                scipy.io.mmwrite(file, M, precision=17)
        elif make is octave:
            Path(case.name).write_text(case.text())
        else:
            mor.save(case.truth, case.name)
        data = Path(case.name).read_bytes()
        assert_right(load(case, data), case.truth, data.decode())


def damaged_rows(rng, rows):
    """One word or row is lost, added or garbled, or the file ends early."""
    rows, i = [list(row) for row in rows], int(rng.integers(len(rows)))
    j = int(rng.integers(len(rows[i])))
    match pick(rng, "lose", "add", "garble", "garble", "cut", "lose row", "repeat row"):
        case "lose":
            del rows[i][j]
        case "add":
            rows[i].insert(j, "7")
        case "garble":
            rows[i][j] = pick(rng, *JUNK)
        case "cut":
            rows = [*rows[: max(i, 1)], rows[i][:j]]
        case "lose row":
            del rows[i]
        case _:
            rows.insert(i, rows[i])
    return rows


@pytest.mark.parametrize("make", FORMATS)
def test_damaged_data_is_right_or_refused_by_its_line(folder, make):
    refused = 0
    for rng, case in cases(make):
        for _ in range(3):
            text = case.text(damaged_rows(rng, case.rows))
            if isinstance(outcome := load(case, text), mor.MorError):
                # To Octave nan is a number, so it is the model that refuses it, by its place.
                place = r"Line \d+" + r"|A\[\d+, \d+\] is nan" * (make is octave)
                assert re.search(place, str(outcome)), (outcome, text)
                refused += 1
            else:
                assert_right(outcome, case.truth, text, whole=False)
    assert refused > TRIALS


@pytest.mark.parametrize("make", FORMATS)
def test_any_other_damage_gives_a_system_or_a_refusal(folder, make):
    """A changed digit cannot be seen. But nothing may crash, or allocate what a header claims."""
    refused = 0
    for rng, case in cases(make):
        text = case.text()
        header = len("\n".join(case.header))
        huge = re.sub(r"\b\d+\b", lambda m, rng=rng: pick(rng, m[0], *HUGE), text[:header])
        flipped, place = bytearray(text.encode()), rng.integers(pick(rng, header, len(text)))
        flipped[place] = rng.integers(256)
        shuffled = "\n".join([*rng.permutation(text.splitlines()), ""])
        for data in huge + text[header:], bytes(flipped), text[:place], shuffled, rng.bytes(99):
            refused += isinstance(load(case, data), mor.MorError)
    assert refused > TRIALS


def test_a_damaged_checkpoint_is_right_or_refused_by_its_line(folder):
    G, path = mor.FunctionSystem(lambda s: [[1 / (s + 1), s]]), folder / "samples"
    with mor.using(checkpoint=path):
        G.response([0.0, 0.5, 1.0, 3.0])
    header, *lines = path.read_text().splitlines()
    refusals = []
    for seed in range(TRIALS):
        rows = damaged_rows(np.random.default_rng(seed), [line[1:-1].split(", ") for line in lines])
        path.write_text("\n".join([header, *(f"[{', '.join(row)}]" for row in rows), ""]))
        try:
            with Checkpoint(path, G) as checkpoint:
                for s, value in checkpoint.saved.items():
                    assert_allclose(value, [[1 / (s + 1), s]])
        except mor.InputError as error:
            refusals.append(str(error))
    assert refusals
    assert all(re.search(r"Line \d+", message) for message in refusals)
