"""Matrix Market entries against their banner."""

import tracemalloc

import numpy as np
import pytest
import scipy.io
import scipy.sparse

import mor_core as mor
from mor_core.base.arrays import dense
from tests.plugins.formats.models import load_with_notices


def write(folder, name, kind, lines):
    text = f"%%MatrixMarket matrix {kind}\n" + lines.replace(";", "\n")
    (folder / name).write_text(text)
    return name


def read_a(folder, kind, lines):
    write(folder, "m.B", "array real general", "2 1;1;1")
    system, notices = load_with_notices(write(folder, "m.A", kind, lines))
    return dense(system.A).tolist(), notices


@pytest.mark.parametrize(
    ("kind", "lines", "matrix", "notice"),
    [
        ("coordinate real symmetric", "2 2 2;1 1 -1;1 2 +5.0E-01", [[-1, 0.5], [0.5, 0]], ""),
        ("coordinate real symmetric", "2 2 2;2 1 .5;1 2 .5", [[0, 0.5], [0.5, 0]], "both tri"),
        ("coordinate real skew-symmetric", "2 2 2;2 1 3;1 2 -3", [[0, -3], [3, 0]], "both tri"),
        ("coordinate real symmetric", "2 2 3;2 1 .3;1 2 .1;1 2 .2", [[0, 0.3], [0.3, 0]], "both"),
        ("coordinate real general", "2 2 2;1 2 1;1 2 2", [[0, 3], [0, 0]], "added up"),
        ("coordinate real general", "2 2 1;1 2.0 -1.5", [[0, -1.5], [0, 0]], ""),
        ("coordinate integer general", "2 2 1;2 2 -2e3", [[0, 0], [0, -2000]], ""),
        ("coordinate pattern general", "2 2 1;2 1", [[0, 0], [1, 0]], "taken as 1"),
        ("coordinate complex hermitian", "2 2 1;2 1 4 0", [[0, 4], [4, 0]], ""),
        ("coordinate real general", "2 2 0", [[0, 0], [0, 0]], ""),
    ],
)
def test_entries(folder, kind, lines, matrix, notice):
    found, notices = read_a(folder, kind, lines)
    assert found == matrix
    assert notice in notices


@pytest.mark.parametrize(
    ("kind", "lines", "cause"),
    [
        ("array real symmetric", "2 2;-1;.5", "2 .*cut short"),
        ("array real symmetric", "2 2;-1;.5;.5;-2", "6 .*past the 3 entries"),
        ("array real general", "2 2;1 2;3 4", "3 .*the 1 number"),
        ("array pattern general", "2 2", "1 .*no banner"),
        ("coordinate real symmetric", "2 2 2;2 1 .5;1 2 .6", "3 .*mirror image"),
        ("coordinate real symmetric", "2 3 1;1 1 1", "2 .*not square"),
        ("coordinate real skew-symmetric", "2 2 1;1 1 1", "3 .*diagonal"),
        ("coordinate integer general", "2 2 2;1 1 1;2 2 -1.5", "4 .*fraction"),
        ("coordinate pattern general", "2 2 1;1 1 -1.5", "3 .*pattern"),
        ("coordinate real general", "2 2 1;1 1 -1 5", "3 .*the 3 number"),
        ("coordinate real general", "2 2 1;% a remark;0 1 -1", "4 .*no place"),
        ("coordinate real general", "2 2 1;1.5 1 -1", "3 .*no place"),
        ("coordinate real general", "2 2;1 1 -1", "2 .*sizes"),
    ],
)
def test_refusals_name_the_line(folder, kind, lines, cause):
    with pytest.raises(mor.InputError, match=f"Line {cause}"):
        read_a(folder, kind, lines)


def one_entry(*shape):
    return scipy.sparse.coo_array(([1.0], ([0], [0])), shape=shape)


@pytest.mark.parametrize(
    "variables",
    [
        {"A": one_entry(1, 1), "B": one_entry(1, 20_000)},
        {"A": one_entry(10**4, 10**4), "B": one_entry(10**4, 9000), "C": one_entry(1, 10**4)},
        {"M": one_entry(1, 1), "K": one_entry(1, 1), "B": one_entry(1, 20_000)},
        {"A0": one_entry(1, 1), "A1": one_entry(1, 1), "B": one_entry(1, 20_000)},
        {"H": one_entry(10**7, 40), "W": np.ones(40)},
        {"num": 1.0, "den": np.eye(1, 60_000)},
    ],
    ids=["ports", "states", "second order", "parametric", "samples", "degree"],
)
def test_a_small_file_cannot_ask_for_much_memory(folder, variables):
    scipy.io.savemat("m.mat", variables, do_compression=True)
    assert (folder / "m.mat").stat().st_size < 2000
    tracemalloc.start()
    try:
        with pytest.raises(mor.InputError, match="entries in memory"):
            mor.load("m.mat")
        assert tracemalloc.get_traced_memory()[1] < 1e7
    finally:
        tracemalloc.stop()


def test_the_file_that_is_given_is_the_one_read(folder):
    for name, value in ("m.A", -1), ("m_A.mtx", -2), ("m.B", 1):
        write(folder, name, "array real general", f"1 1;{value}")
    assert [mor.load(name).A.item() for name in ("m.A", "m_A.mtx")] == [-1, -2]
