"""One net of extracted parasitics."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mor_core as mor
from tests.support import data

FILE = r"""*SPEF "IEEE 1481-1998"
*DELIMITER :
*C_UNIT 10 FF
*R_UNIT 1 KOHM
*L_UNIT 1 UH
*NAME_MAP
*1 bus\[3\]
*2 u\$1
*3 other
/* a comment
*D_NET hidden 1 */
*D_NET *1 9:10:11
*CONN
*P out O *C 1 2
*I *2:Z O *D buffer
*N *1:1 *C 3 4
*CAP
1 *2:Z 1 // on the driver
2 *1:1 1:2:3
3 *3:1 *1:1 3
4 out *3:2 4
5 out 0
*RES
1 *2:Z *1:1 0.1
2 *1:1 *1:2 0.2
*INDUC
1 *1:2 out 0.001
*END
*D_NET *3 7
*CONN
*I *2:A I
*CAP
1 *2:A 7
*END
"""


def load(text=FILE, **options):
    Path("a.spef").write_text(text)
    return mor.load("a.spef", **options)


def total_capacitance(model):
    """From S at 50 ohms, with all pins driven together."""
    S, unit = model.response(1e7), np.eye(model.inputs)
    return (np.linalg.solve(unit + S, unit - S).sum() / 50).imag / 1e7


@pytest.mark.parametrize("net", ["bus[3]", r"bus\[3\]", "*1"])
def test_a_net_by_any_spelling_is_its_closed_form(folder, net):
    model, s = load(net=net, kind="Y"), 3e10j
    to_out, to_driver = 1 / (200 + s * 1e-9), 1 / 100
    arms = np.array([to_out, to_driver])
    expected = np.diag(arms + s * np.array([40e-15, 10e-15])) - np.outer(arms, arms) / (
        arms.sum() + s * 50e-15
    )
    assert model.input_names == ("out", "u$1:Z")
    assert_allclose(model(s), expected, rtol=1e-12)


def test_the_corner_and_the_list_of_nets(folder):
    assert total_capacitance(load(net="bus[3]", corner="max")) == pytest.approx(
        110e-15, rel=1e-5, abs=0
    )
    with pytest.raises(mor.InputError, match=r"bus\[3\] \(8\), other \(1\)"):
        load()
    with pytest.raises(mor.InputError, match=r"nearest names are bus\[3\]"):
        load(net="bus3")


@pytest.mark.parametrize("index", range(2))
def test_public_nets_keep_their_resistances_and_their_capacitance(folder, index):
    path = data("netlists/gcd_sky130hd.spef")
    expected = json.loads(data("reference.json").read_text())["netlists/gcd_sky130hd.spef"]
    net = expected["example_nets"][index]
    source, total = mor.load(path, net=net["name"]), net["ground_F"] + net["coupling_F"]
    assert list(source.input_names) == [pin for _, pin, _ in net["pins"]]
    request = {"method": "prima", "match_dc": True, "passive": True, "band": "0:50GHz"}
    mor.save(mor.reduce(source, source.inputs, **request), "net.sp")
    for model in source, mor.load("net.sp"):
        assert total_capacitance(model) == pytest.approx(total, rel=1e-5, abs=0)
        assert_allclose(model.response(0.0), source.response(0.0), atol=1e-9)


def test_a_damaged_file_gives_a_model_or_a_clear_error(folder):
    random, refused = np.random.default_rng(0), 0
    for _ in range(600):
        k, insert = random.integers(len(FILE)), random.choice([*"x\n*: 9", "", "1e999", "/*"])
        try:
            load(FILE[:k] + insert + FILE[k + random.choice([0, 1, 7, 999]) :], net="bus[3]")
        except mor.InputError as error:
            refused += 1
            assert "It cannot be read" not in str(error)  # noqa: PT017
    assert refused > 150
