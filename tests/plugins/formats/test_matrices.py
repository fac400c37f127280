"""MATLAB, NumPy and Matrix Market files."""

import io
import struct
import zipfile
from types import SimpleNamespace

import h5py
import matio
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_allclose

import mor_core as mor
from mor_plugins.formats import matlab
from mor_plugins.formats.table import Table
from tests.plugins.formats.models import A, B, C, D, G, W, load_with_notices, solved

ABCD = {"A": A, "B": B, "C": C, "D": D}
LOWER = {name.lower(): M for name, M in ABCD.items()}
SPARSE = ABCD | {"A": scipy.sparse.csc_array(2 * A), "E": scipy.sparse.csc_array(2 * np.eye(3))}
SPARSE["B"] = 2 * B
S = 1j * W[:, None, None]
CELLS = np.empty((1, 2), object)
CELLS[0, :] = np.array([1.0]), np.array([2.0, 0.0])
SPRING = {"M": 2.0, "K": 3.0, "B": 1.0}


def mat(variables, **options):
    scipy.io.savemat("m.mat", variables, **options)
    return "m.mat"


@pytest.mark.parametrize("variables", [ABCD, SPARSE], ids=["dense", "sparse"])
@pytest.mark.parametrize("version", ["4", "5", "7", "7.3"])
def test_matlab_versions(folder, version, variables):
    if version == "7.3":
        plain = {
            k: scipy.sparse.csc_matrix(M) if hasattr(M, "nnz") else M for k, M in variables.items()
        }
        matio.save_to_mat("m.mat", plain, version="v7.3")
    else:
        mat(variables, format=min(version, "5"), do_compression=version == "7")
    assert_allclose(mor.load("m.mat").response(W), G, atol=1e-13)


@pytest.mark.parametrize(
    ("variables", "expected", "notice"),
    [
        (LOWER, G, ""),
        ({name + "_2": M for name, M in ABCD.items()}, G, ""),
        ({"plant": ABCD, "title": "x", "cells": CELLS, "none": {}}, G, ""),
        ({"ABCD": np.block([[A, B], [C, D]]), "nx": 3}, G, ""),
        (ABCD | {"D": 0, "E": []}, G - D, ""),
        (ABCD | {"e": 2.7}, G, "e is not used"),
        (ABCD | {"dt": 0.1}, G, "dt is not used"),
        ({"A": A, "B": B}, solved(A, B, B.T), "C = B'"),
        (
            {
                "A": np.int16([[-4, -1], [-1, -4]]),
                "B": np.uint8([[1], [3]]),
                "C": np.uint8([[3, 1]]),
            },
            (6 * S + 14) / (S**2 + 8 * S + 15),
            "",
        ),
        ({"num": [1, 2], "den": [1, 3, 5]}, (S + 2) / (S**2 + 3 * S + 5), ""),
        ({"num": CELLS, "den": [1, 3]}, np.concatenate([S**0, 2 * S], 2) / (S + 3), ""),
        ({"num": [1], "den": [1, 0.5], "Ts": -1}, 1 / (np.exp(S) + 0.5), "taken as 1"),
        ({"H": np.moveaxis(G, 0, 2), "W": W}, G, ""),
        ({"H": G[:, 0, 0], "w": W, "Ts": 0.1}, G[:, :1, :1], ""),
        (SPRING | {"D": 0.5, "C": 4.0}, 4 / (2 * S**2 + 0.5 * S + 3), ""),
        (SPRING | {"Cv": 4.0}, 4 * S / (2 * S**2 + 3), "undamped"),
        (ABCD | dict.fromkeys("MDK", np.eye(3)), G - D, "D is damping"),
    ],
)
def test_forms_of_a_model(folder, variables, expected, notice):
    system, notices = load_with_notices(mat(variables))
    assert_allclose(system.response(W), expected, atol=1e-13)
    assert notice in notices if notice else not notices


@pytest.mark.parametrize(
    ("variables", "options"),
    [
        ({"one": LOWER | {"d": 0}, "two": ABCD}, {"variable": "two"}),
        ({"A1": A, "B1": B} | {name + "2": M for name, M in ABCD.items()}, {"suffix": "2"}),
    ],
)
def test_one_of_several_models_must_be_chosen(folder, variables, options):
    (name,) = options
    with pytest.raises(mor.InputError, match=f"option {name}"):
        mor.load(mat(variables))
    with pytest.raises(mor.InputError, match="other"):
        mor.load("m.mat", **{name: "other"})
    assert_allclose(mor.load("m.mat", **options).response(W), G, atol=1e-13)


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"A": A}, "B is missing"),
        ({"x": 1}, "A is missing"),
        (ABCD | {"A": 1j * A}, "complex"),
        (ABCD | {"B": np.nan * B}, "B"),
        (ABCD | {"B": B[:2]}, "shape"),
        (ABCD | {"InputDelay": [0, 1]}, "delay"),
        (ABCD | {"Ts": [1, 2]}, "one number"),
        (ABCD | {"morkit_format": 3}, "Upgrade"),
        ({"ABCD": A}, "nx"),
        ({"H": G, "W": W[:3]}, "3 frequencies"),
        (SPRING | {"Ts": 1}, "Remove Ts"),
        ({"A0": A, "A1": A, "A3": A, "B": B}, "no A2"),
    ],
)
def test_refusals(folder, variables, cause):
    with pytest.raises(mor.InputError, match=rf"m\.mat: .*{cause}"):
        mor.load(mat(variables))


def test_objects_keep_their_meaning_or_are_refused(folder, monkeypatch):
    def load(fields, unit="seconds", **delays):
        delay = (
            np.array([tuple(delays.values())], [(k, object) for k in delays]) if delays else None
        )
        data = SimpleNamespace(properties=fields | {"Delay": delay})
        model = SimpleNamespace(properties={"Data_": data, "TimeUnit_": unit}, classname="zpk")
        monkeypatch.setattr(matlab, "_read_variables", lambda path: {"sys": model})
        return mor.load(mat({}))

    assert_allclose(load(LOWER, Input=np.zeros(2)).response(W), G, atol=1e-13)
    with pytest.raises(mor.InputError, match="OutputDelay"):
        load(LOWER, Output=np.ones(2))
    with pytest.raises(mor.InputError, match="InternalDelay"):
        load(LOWER, Internal=np.zeros(1))
    with pytest.raises(mor.InputError, match="minutes"):
        load(LOWER, "minutes")
    with pytest.raises(mor.InputError, match="zpk objects"):
        load({"z": 1})


@pytest.mark.parametrize(
    ("pattern", "given"),
    [("set.{}", "set"), ("set.{}", "set.B"), ("{}.mtx", "."), ("set_{}.mtx", "set_A.mtx")],
)
def test_matrix_market_sets(folder, pattern, given):
    for name, M in SPARSE.items():
        with open(pattern.format(name), "wb") as file:
            scipy.io.mmwrite(file, M)
    assert_allclose(mor.load(given).response(W), G, atol=1e-13)
    (folder / "other.A").touch()
    with pytest.raises(mor.InputError, match="2 sets"):
        mor.load(folder)


@pytest.mark.parametrize(
    ("size", "cause"), [("9000000000 9000000000 1", "limits"), ("900 900 80000", "cut short")]
)
def test_matrix_market_headers_are_checked(folder, size, cause):
    (folder / "A.mtx").write_text(f"%%MatrixMarket matrix coordinate real general\n{size}\n1 1 1\n")
    with pytest.raises(mor.InputError, match=cause):
        mor.load("A.mtx")


@pytest.mark.parametrize("variables", [{"A": A}, {"plant": {"A": A}}], ids=["top", "nested"])
def test_declared_size_in_matlab(folder, variables):
    path = folder / mat(variables)
    small, huge = (struct.pack("<2i", n, n) for n in (3, 10**6))
    path.write_bytes(path.read_bytes().replace(small, huge))
    with pytest.raises(mor.InputError, match=r"declares the shape \(1000000, 1000000\)"):
        mor.load(path)


def test_matrix_market_numbers_are_read_whole(folder):
    def load(number):
        for name in "ABC":
            text = f"%%MatrixMarket matrix array real general\n% a comment\n1 1\n{number}"
            (folder / f"{name}.mtx").write_text(text)
        return mor.load(folder)

    assert load("-1.5D+02").A.item() == -150
    for number in "1,5", "1.5e", "1\0":
        with pytest.raises(mor.InputError, match=r"Line 4 of A\.mtx"):
            load(number)


def test_hdf5_sizes_and_links_are_checked(folder):
    matio.save_to_mat("m.mat", ABCD, version="v7.3")
    with h5py.File("m.mat", "a") as file:
        file.create_dataset("E", (10**6, 10**6), float, chunks=(8, 8))
    with pytest.raises(mor.InputError, match="declares the shape"):
        mor.load("m.mat")
    with h5py.File("m.mat", "a") as file:
        del file["E"]
        file["E"] = h5py.ExternalLink("other.h5", "E")
    with pytest.raises(mor.InputError, match="outside the file"):
        mor.load("m.mat")


@pytest.mark.parametrize(("n", "cause"), [(10**6, "declares the shape"), (100, "cut short")])
def test_declared_size_in_npz(folder, n, cause):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (n, n)}
    )
    with zipfile.ZipFile("m.npz", "w") as archive:
        archive.writestr("A.npy", header.getvalue())
    with pytest.raises(mor.InputError, match=cause):
        mor.load("m.npz")


def test_file_size_is_limited(folder, monkeypatch):
    monkeypatch.setattr(Table, "max_bytes", 10)
    (folder / "t.csv").write_text("f_Hz,re,im\n1,2,3\n")
    with pytest.raises(mor.InputError, match="the limit for table files"):
        mor.load("t.csv")


def test_nothing_is_unpickled(folder):
    np.savez("m.npz", **ABCD, extra=np.array([{}], object))
    with pytest.raises(mor.InputError, match="pickled"):
        mor.load("m.npz")
