"""The model objects of MATLAB and Octave."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

import mor_core as mor
from mor_plugins.formats.objects import read_workspace
from tests.support import data

FILES = ["frd_motor", "idss_tclab", "ss_named_piezo", "tf_buck", "zpk_frd_in_structs"]


@pytest.mark.parametrize("name", [*(f"{x}.mat" for x in FILES), "octave_tfs.dat"])
def test_public_objects_match_their_reference(name):
    objects = json.loads(data("reference.json").read_text())[f"matlab/{name}"]["objects"]
    for variable, expected in objects.items():
        system = mor.load(data("matlab") / name, variable=variable)
        point = expected.get("G11_without_delay") or expected.get("sample") or {"hz": 0.5 / np.pi}
        value = point.get("value") or point.get("G11") or expected["G_at_1_rad_s"]
        assert_allclose(system.response(2 * np.pi * point["hz"])[0, 0], complex(*value), rtol=1e-7)
        assert list(system.shape) == expected.get("outputs_inputs", [1, 1])
        assert (system.dt or 0) == expected.get("Ts", 0)
        assert list(system.input_names or ()) == expected.get("InputName", [])


def test_objects_within_structures_are_listed_by_their_paths():
    with pytest.raises(mor.InputError, match=r"mdl\.Pv, mdl\.Pp, frf\.Pv, frf\.Pp"):
        mor.load(data("matlab/zpk_frd_in_structs.mat"))


def test_the_delays_of_an_frd_go_into_its_samples():
    delays = np.array([(np.array([[2.0]]), np.array([[0.0], [1.0]]))], "O,O")
    delays.dtype.names = "Input", "Output"
    fields = {"Frequency": [[3.0]], "Response": np.ones((2, 1, 1)), "Delay": delays, "Ts": [[0.1]]}
    frd = SimpleNamespace(classname="frd", properties={"Data_": SimpleNamespace(properties=fields)})
    assert_allclose(read_workspace({"G": frd}, None, None).values.ravel(), np.exp([-0.6j, -0.9j]))


def octave(name, value):
    """A dict with a class is an object, any other a structure, and a list a column of cells."""
    if isinstance(value, dict):
        kind = value.pop("class", None)
        start = f"class\n# classname: {kind}" if kind else "scalar struct\n# ndims: 2\n 1 1"
        body = "".join(octave(key, [item] if kind else item) for key, item in value.items())
        text = f"{start}\n# length: {len(value)}\n{body}"
    elif isinstance(value, list):
        text = f"cell\n# rows: {len(value)}\n# columns: 1\n" + "".join(
            octave("<cell-element>", x) for x in value
        )
    elif isinstance(value, str):
        text = f"string\n# elements: 1\n# length: {len(value)}\n{value}\n"
    else:
        text = f"scalar\n{value}\n"
    return f"# name: {name}\n# type: {text}\n"


def test_an_octave_object_within_a_structure_has_its_names(folder):
    common = {"class": "lti", "inname": ["force"], "outname": ["speed"], "tsam": 0.1}
    plant = {"class": "ss", "a": 0.5, "b": 2, "c": 3, "d": 1, "lti": common}
    Path("a.dat").write_text(octave("design", {"plant": plant, "loop": {"A": -1, "B": 1, "C": 4}}))
    model = mor.load("a.dat", variable="design.plant")
    assert (model.input_names, model.output_names, model.dt) == (("force",), ("speed",), 0.1)
    assert model(1.0).item() == pytest.approx(13)
    assert mor.load("a.dat", variable="design.loop")(0.0).item() == pytest.approx(4)


def test_a_structure_with_num_and_den_is_a_model(folder):
    scipy.io.savemat("a.mat", {"plant": {"num": [2.0], "den": [1.0, 4.0]}})
    assert_allclose(mor.load("a.mat").response(0.0), 0.5)
    other = {"A": [[-1.0]], "B": [[3.0]], "C": [[1.0]]}
    scipy.io.savemat("a.mat", {"filter": {"num": [2.0], "den": [1.0, 4.0]}, "plant": other})
    assert_allclose(mor.load("a.mat").response(0.0), 3)
    assert_allclose(mor.load("a.mat", variable="filter").response(0.0), 0.5)
