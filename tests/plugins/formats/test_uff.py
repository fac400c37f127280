"""Datasets 58 and 58b."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mor_core as mor
from tests.support import data

HERTZ = 2.5 + 0.5 * np.arange(7)
STYLES = [(kind, even, order) for kind in (5, 6) for even in (0, 1) for order in ("", "<", ">")]


def dataset(response, reference, values, kind=5, even=1, order="", function=4):
    table = np.column_stack([*[HERTZ] * (not even), values.real, values.imag])
    if order:
        types = [f"{order}f4"] * (not even) + [f"{order}f{4 if kind == 5 else 8}"] * 2
        body = np.array([tuple(row) for row in table], ",".join(types)).tobytes()
        start = f"    58b{1 + (order == '>'):6}{2:6}{11:12}{len(body):12}"
    else:
        numbers = [f"{x:13.6E}" if kind == 5 else f"{x:20.12E}" for x in (*table.ravel(), 0, 0)]
        body = "".join(
            "".join(numbers[k : k + 4]) + "\n" for k in range(0, len(numbers), 4)
        ).encode()
        start = "    58"
    places = "".join(f" {'NONE':>10}{node:10}{axis:4}" for node, axis in (response, reference))
    lines = ["    -1", start, *["NONE"] * 5, f"{function:5}{0:10}{0:5}{0:10}{places}"]
    lines += [f"{kind:10}{len(values):10}{even:10}{2.5:13.5E}{0.5:13.5E}{0:13.5E}"]
    lines += [f"{code:10}    0    0    0 NONE" for code in (18, 12, 13, 0)]
    return "\n".join([*lines, ""]).encode() + body + b"    -1\n"


def measured(seed=0):
    return np.random.default_rng(seed).normal(size=(7, 3, 2, 2)) @ [1, 1j]


def write(G, *style, skipped=()):
    pairs = [(i, j) for j in range(2) for i in range(3) if (i, j) not in skipped]
    sets = [dataset((10 + i, 3), (7, 1 + j), G[:, i, j], *style) for i, j in pairs]
    coherence = dataset((10, 3), (7, 1), G[:, 0, 0], *style, function=6)
    Path("a.unv").write_bytes(b"".join([b"    -1\n   164\nunits\n    -1\n", coherence, *sets]))
    return "a.unv"


@pytest.mark.parametrize("style", STYLES, ids=str)
def test_what_is_written_reads_back_as_a_matrix(folder, style):
    samples = mor.load(write(G := measured(), *style))
    assert (samples.input_names, samples.output_names) == (("7.1", "7.2"), ("10.3", "11.3", "12.3"))
    assert_allclose(samples.frequencies, 2 * np.pi * HERTZ)
    assert_allclose(samples.values, G, rtol=1e-6 if style[0] == 5 else 1e-11)


def test_a_missing_pair_is_named_and_can_be_left_out(folder):
    name = write(G := measured(), skipped=[(1, 1)])
    with pytest.raises(mor.InputError, match=r"missing, such as 7\.2 to 11\.3"):
        mor.load(name)
    assert_allclose(mor.load(name, outputs="12.3,10.3").values, G[:, [2, 0]], rtol=1e-6)


def test_a_repeat_must_be_chosen_and_a_reversed_axis_is_turned(folder):
    G = measured()[:, 0]
    Path("a.uff").write_bytes(dataset((1, 3), (2, 3), G[:, 0]) + dataset((1, -3), (2, 3), G[:, 1]))
    with pytest.raises(mor.InputError, match="repeat=1"):
        mor.load("a.uff")
    assert_allclose(mor.load("a.uff", repeat=2).values.ravel(), -G[:, 1], rtol=1e-6)


@pytest.mark.parametrize(
    "name",
    [
        "dam0.unv",
        "measurement.uff",
        *(f"dataset58_case{x}.unv" for x in ("3_ascii", "3_binary", "8_binary")),
    ],
)
def test_public_files_match_their_reference(name):
    expected = json.loads(data("reference.json").read_text())[f"uff/{name}"]
    samples, first = mor.load(data("uff") / name), expected["first_channel"]
    assert samples.values.size == expected["channels"] * expected["points"]
    k = first["index_0_based"]
    assert samples.frequencies[k] == pytest.approx(2 * np.pi * first["hz"])
    assert_allclose(samples.values[k, 0, 0], complex(*first["value"]), rtol=1e-7)
    assert_allclose(
        samples.values[k, -1, -1], complex(*expected["last_channel_value_same_index"]), rtol=1e-7
    )


@pytest.mark.parametrize("style", [STYLES[0], STYLES[7]], ids=str)
def test_a_damaged_file_gives_samples_or_a_clear_error(folder, style):
    path, random, refused = Path(write(measured(), *style)), np.random.default_rng(0), 0
    whole = path.read_bytes()
    for _ in range(400):
        k, insert = random.integers(len(whole)), [b"", b"x", b"9999999999", b"\n", b"-1"]
        path.write_bytes(
            whole[:k] + insert[random.integers(5)] + whole[k + random.choice([0, 1, 30, 10**6]) :]
        )
        try:
            assert len(mor.load(path).frequencies) <= len(HERTZ) + 1
        except mor.InputError as error:
            refused += 1
            assert "It cannot be read" not in str(error)  # noqa: PT017
    assert refused > 100


def test_responses_of_different_types_are_noted(folder):
    G = measured()[:, 0]
    other = dataset((2, 3), (2, 3), G[:, 1]).replace(b"        12    0", b"         8    0")
    Path("a.uff").write_bytes(dataset((1, 3), (2, 3), G[:, 0]) + other)
    assert any("different types (12, 8)" in notice for notice in mor.info("a.uff")["notices"])
