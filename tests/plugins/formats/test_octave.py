"""Octave's text format, as written by a writer that shares no code with the reader."""

import re
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mor_core as mor
from mor_core.base.arrays import dense
from mor_plugins.formats.octave_text import Container, parse_variables
from tests.plugins.formats.models import A, B, C, D, G, W, load_with_notices

BANNER = "# Created by Octave 9.2.0, Mon Jan 06 09:00:00 2025 UTC <someone@somewhere>\n"


def number(x):
    if np.iscomplexobj(x):
        return f"({number(x.real)},{number(x.imag)})"
    return f"{x:.17g}".replace("inf", "Inf").replace("nan", "NA")


def entry(name, kind, body):
    return f"# name: {name}\n# type: {kind}\n{body}\n\n"


def lines(rows):
    return "".join("".join(f" {number(x)}" for x in row) + "\n" for row in rows)


def sizes(M):
    return f"# rows: {M.shape[0]}\n# columns: {M.shape[1]}\n"


def matrix(name, M, kind="matrix"):
    return entry(name, kind, sizes(M) + lines(M))


def array(name, M, kind):
    shape = f"# ndims: {M.ndim}\n" + lines([M.shape])
    return entry(name, kind, shape + lines(M.ravel("F")[:, None]))


def sparse(name, M, kind="sparse matrix"):
    rows = [(i + 1, j + 1, M[i, j]) for j, i in np.argwhere(M.T)]
    return entry(name, kind, f"# nnz: {len(rows)}\n" + sizes(M) + lines(rows))


def string(name, text):
    return entry(name, "string", f"# elements: 1\n# length: {len(text.encode())}\n{text}\n")


DECOY = matrix("A", np.eye(3))
MODEL = "".join(map(matrix, "ABCD", (A, B, C, D)))
CELL = "# rows: 1\n# columns: 2\n" + 2 * matrix("<cell-element>", B)
CONTAINERS = [
    ("cell", CELL),
    ("scalar struct", "# ndims: 2\n 1 1\n# length: 2\n" + entry("c", "cell", CELL) + DECOY),
    ("struct", "# ndims: 2\n 1 2\n# length: 1\n" + entry("A", "cell", CELL)),
    ("class", "# classname: thing\n# length: 1\n" + DECOY),
    ("function handle", "@<anonymous>\n@(x) A * x\n# length: 1\n" + DECOY),
    ("function handle", "# octaveroot: /usr\n# subtype: simple\nsin\n"),
    ("novel", "# rows: 1\nwhatever\n"),
]


def draw(rng, name):
    """The text of a random variable, and its value; None if it is to be skipped."""
    shape = tuple(rng.integers(0, 5, 2))
    M = rng.normal(size=shape) * 10.0 ** rng.integers(-30, 30, shape)
    prefix = rng.choice(["", "complex "])
    M = M + 1j * rng.normal(size=shape) if prefix else M
    match rng.integers(11):
        case 0:
            x = rng.choice([rng.normal(), np.inf, -np.inf, np.nan])
            x = complex(1.5, x) if prefix else x
            return entry(name, f"global {prefix}scalar", number(x) + "\n"), [[x]]
        case 1:
            return matrix(name, M, f"{prefix}matrix"), M
        case 2:
            M = M * (rng.random(shape) < 0.5)
            return sparse(name, M, f"sparse {prefix}matrix"), M
        case 3:
            body = sizes(M) + lines(M.diagonal()[:, None])
            return entry(name, f"{prefix}diagonal matrix", body), M * np.eye(*shape)
        case 4:
            M = np.stack([M, 2 * M], axis=rng.integers(3))
            return array(name, M, f"{prefix}matrix"), M
        case 5:
            M = rng.integers(0, 2, shape)
            return array(name, M, rng.choice(["bool", "int8", "uint64"]) + " matrix"), M
        case 6:
            base, step, count = rng.integers(-9, 9), rng.choice([-0.25, 2]), rng.integers(0, 9)
            body = "# base, limit, increment\n" + lines([(base, base + step * (count - 0.5), step)])
            return entry(name, "double_range", body), [base + step * np.arange(count)]
        case 7:
            text = rng.choice(["", "Ω at 20 °C ", "\n" + DECOY])
            return string(name, text), [text]
        case 8:
            order = rng.permutation(4)
            body = "# size: 4\n# orient: c\n" + lines(order[:, None] + 1)
            return entry(name, "permutation matrix", body), np.eye(4)[:, order]
        case 9:
            M = M.astype(np.complex64 if prefix else np.float32)
            return matrix(name, M, f"float {prefix}matrix"), M
    return entry(name, *CONTAINERS[rng.integers(len(CONTAINERS))]), None


def workspace(rng):
    drawn = {f"v{k}": draw(rng, f"v{k}") for k in range(6)}
    return BANNER + "".join(t for t, _ in drawn.values()), {k: v for k, (_, v) in drawn.items()}


def assert_same(found, expected):
    for name, value in found.items():
        if expected[name] is None:
            assert isinstance(value, Container)
        else:
            assert dense(value).shape == np.shape(expected[name])
            assert_array_equal(dense(value), expected[name])


def test_what_is_written_is_read_back():
    rng = np.random.default_rng(0)
    for _ in range(200):
        text, expected = workspace(rng)
        found = parse_variables(text.encode())
        assert found.keys() == expected.keys()
        assert_same(found, expected)


def damage(rng, text):
    """A change that can be noticed, unlike one digit in place of another."""
    rows = text.splitlines(keepends=True)
    k = rng.integers(len(rows))
    match rng.integers(5):
        case 0:
            return text[: rng.integers(1, len(text))]
        case 1:
            del rows[k]
        case 2:
            rows.insert(k, rows[k])
        case 3:
            rows[k] = rows[k][:-1] + rng.choice([",5", " 7", "e+", "\0"]) + "\n"
        case 4:
            size = rng.choice(["-1", "999999", "9" * 30])
            rows[k] = re.sub(r": \d+$", f": {size}", rows[k]) if "nnz" in rows[k] else "?\n"
    return "".join(rows)


def test_a_damaged_file_gives_right_values_or_names_a_line():
    rng, messages = np.random.default_rng(1), []
    for _ in range(1500):
        text, expected = workspace(rng)
        try:
            found = parse_variables(damage(rng, text).encode())
        except mor.MorError as error:
            messages.append(str(error))
            continue
        # A type that is damaged is unknown, and damage inside a string is just other text.
        numeric = {k: v for k, v in found.items() if getattr(v, "dtype", object) != np.dtype("O")}
        assert_same(numeric, expected)
        assert all(name in expected for name in found)
    assert len(messages) > 700
    assert all(re.match(r"Line \d+", message) for message in messages)


@pytest.mark.parametrize("name", ["m.mat", "m.txt", "m.dat", "m.oct", "m.sav", "m"])
@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")]
)
def test_a_model_under_any_name(folder, name, encoding, newline):
    text = BANNER + sparse("A", 2 * A) + matrix("B", 2 * B) + matrix("C", C) + matrix("D", D)
    text += entry("E", "diagonal matrix", sizes(A) + "2\n2\n2\n") + string("parameter_type", "Z")
    (folder / name).write_text(text, encoding, newline=newline)
    system, notices = load_with_notices(name)
    assert_allclose(system.response(W), G, atol=1e-13)
    assert (system.ports.kind, notices) == ("Z", "")


def test_samples_and_suffixes(folder):
    path = folder / "m.txt"
    path.write_text(array("H", np.moveaxis(G, 0, 2), "complex matrix") + matrix("W", W[None]))
    assert_allclose(mor.load(path).values, G)
    path.write_text(DECOY + matrix("B", B) + re.sub("(name: .)", r"\g<1>2", MODEL))
    assert_allclose(mor.load(path, suffix="2").response(W), G, atol=1e-13)


def test_one_matrix_of_samples_is_still_a_table(folder):
    g = G[:, 0, 0]
    (folder / "t.txt").write_text(BANNER + matrix("x", np.column_stack([W, g.real, g.imag])))
    samples = mor.load("t.txt", columns="frequency,real,imag", unit="rad/s")
    assert_allclose(samples.values.ravel(), g)


@pytest.mark.parametrize(
    ("text", "expected"),
    [("0 0.3 0.1", [0, 0.1, 0.2, 0.3]), ("1000 1000.3 0.3", [1000, 1000.3]), ("2 3 0", [2, 2, 2])],
)
def test_a_range_reaches_its_limit(text, expected):
    assert parse_variables(entry("t", "range", text + "\n").encode())["t"].tolist() == [expected]


@pytest.mark.parametrize(
    ("extra", "notice"),
    [
        (entry("tsam", "scalar", "0.1\n"), "tsam is not used"),
        (entry("E", "cell", CELL), "E is not used"),
        (
            entry("G", "class", "# classname: ss\n# length: 1\n" + DECOY),
            "G is not used.*variable=G",
        ),
        (entry("o", "scalar struct", "# length: 1\n" + entry("Ts", "scalar", "1\n")), r"o\.Ts"),
        (matrix("D", D), "D is saved more than once"),
    ],
    ids=["scalar", "cell", "object", "field", "twice"],
)
def test_what_is_not_read_is_named(folder, extra, notice):
    (folder / "m.mat").write_text(MODEL + extra)
    system, notices = load_with_notices("m.mat")
    assert_allclose(system.response(W), G, atol=1e-13)
    assert re.search(notice, notices)


REFUSALS = {
    "Line 6 has 2 numbers in place of 3": MODEL.replace(" -2 -1 0.5", " -2 -1"),
    "Line 6 has '0,5' in place of a number": MODEL.replace(" -1 0.5", " -1 0,5", 1),
    "Line 2 .* a type that is known": MODEL.replace("matrix", "matrx", 1),
    "Line 7 has an index": sparse("A", A).replace(" 2 1 -2", " 4 1 -2"),
    "Line 8 has an index": sparse("A", A).replace(" 1 2 2", " 1 1 2"),
    "Line 4: .*limits": entry("A", "matrix", "# rows: 900000\n# columns: 900000\n"),
    "Line 5 has 1 numbers": entry("A", "matrix", "# rows: 20000\n# columns: 20000\n 1\n"),
    "Line 3: .*limits": entry("t", "range", "0 1 1e-12\n"),
    "Line 3 .*not finite": entry("t", "range", "0 Inf 1\n"),
    "Line 3 may be part of .*'novel'": entry("x", "novel", DECOY),
    "nested more than": 500 * "# name: c\n# type: cell\n# rows: 1\n# columns: 1\n",
    "has no end": MODEL.rstrip(),
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_refusals_come_before_allocation(folder, cause):
    (folder / "m.mat").write_text(MODEL)
    mor.load("m.mat")  # Imports are not to be counted.
    (folder / "m.mat").write_text(REFUSALS[cause])
    tracemalloc.start()
    try:
        with pytest.raises(mor.InputError, match=cause):
            mor.load("m.mat")
        assert tracemalloc.get_traced_memory()[1] < 1e7
    finally:
        tracemalloc.stop()
