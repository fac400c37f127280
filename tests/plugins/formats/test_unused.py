"""Notices for variables and files that look like part of a model and are not read."""

import re

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from click.testing import CliRunner
from numpy.testing import assert_allclose

import mor_core as mor
from mor_core.base.notices import collect_notices
from mor_core.cli import main
from tests.plugins.formats.models import A, B, C, D, G, W

ABC = {"A": A, "B": B, "C": C}
I = np.eye(3)
FORMS = {
    "state space": ABC | {"D": D},
    "lower case": {"a": A, "b": B, "c": C},
    "suffixed": {"A2": A, "B2": B, "C2": C},
    "packed": {"ABCD": np.block([[A, B], [C, D]]), "nx": 3},
    "second order": {"M": I, "D": I, "K": 2 * I, "B": B, "C": C},
    "parametric": {"A0": A, "A1": I, "B": B, "C": C},
    "coefficients": {"num": [1.0], "den": [1.0, 2.0]},
    "samples": {"H": np.moveaxis(G, 0, 2), "W": W},
}


def notices_of(path, **options):
    with collect_notices() as notices:
        mor.load(path, **options)
    assert all(notice.code is mor.Code.INPUT_INTERPRETED for notice in notices)
    return notices


def saved(variables, name="m.mat"):
    if name.endswith(".npz"):
        np.savez(name, **variables)
    else:
        scipy.io.savemat(name, variables)
    return name


def write_set(pattern, matrices):
    for name, M in matrices.items():
        with open(pattern.format(name), "wb") as file:
            scipy.io.mmwrite(file, scipy.sparse.coo_array(np.atleast_2d(M)))


@pytest.mark.parametrize("file", ["m.mat", "m.npz"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_names_what_it_leaves_and_nothing_else(folder, form, file):
    assert not notices_of(saved(FORMS[form], file))
    time, delay = notices_of(saved(FORMS[form] | {"tsam": 0.1, "input_delay": 2.0}, file))
    assert re.search("tsam is not used.* Ts", time)
    assert re.search("input_delay is not used.*Pade", delay)


@pytest.mark.parametrize(
    ("names", "remedy"),
    [
        ("tsam Tsamp T h dt ts TS T_s Ts2 sampling_time SampleTime timestep", "sample time, save"),
        ("fs Fs f_s fsamp sample_rate SamplingFrequency", "1 / rate as Ts"),
        ("tau Td delay iodelay dead_time", "Pade"),
        ("M mass MassMatrix e E1", "name it E"),
        ("d feedthrough DD", "name it D"),
        ("a K damping stiffness Ad B2 C_out Dr Bhat plant_A gain", "By name"),
        ("Z0 reference", "parameter_type"),
    ],
)
def test_a_name_gets_its_remedy(folder, names, remedy):
    for name in names.split():
        (notice,) = notices_of(saved(ABC | {name: 0.5}))
        assert f"variable {name} is not used" in notice
        assert remedy in notice, name


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        (FORMS["suffixed"] | {"E": I}, "E is not used.*name it E2"),
        (FORMS["packed"] | {"B2": B}, "B2 is not used"),
        (FORMS["second order"] | {"E": I}, "E is not used"),
        (FORMS["second order"] | {"Cp": C}, "Cp is not used"),
        (FORMS["second order"] | {"zeta": 0.02}, "zeta is not used.*damping matrix as D"),
        (FORMS["second order"] | {"gyro": I}, "gyro is not used. By size"),
        (FORMS["parametric"] | {"C0": C, "C1": C}, "C is not used"),
        (FORMS["parametric"] | {"M": I}, "M is not used.*name it E"),
        (FORMS["coefficients"] | {"numd": [1], "dend": [1, 2]}, "numd and dend are not used"),
        (FORMS["samples"] | {"w": W}, "w is not used. By size"),
        (ABC | {"A1": I}, "A1 is not used"),
        (ABC | {"Ar": -1, "Br": 1, "Cr": 1}, "Ar, Br and Cr are not used.*suffix=r"),
        (ABC | FORMS["coefficients"], "num and den are not used.*file of its own"),
        (ABC | {"plant": ABC}, "plant is not used.*variable=plant"),
        (ABC | {"options": {"Ts": 0.1}}, r"options\.Ts is not used.*sample time"),
        (ABC | {"Ts": 0.1, "Fs": 20}, "Fs is not used.*sample time 0.1"),
        (ABC | {"Ts": 0.1, "Fs": 10}, "Fs is not used. To use one"),
        (ABC | {"T": np.arange(9)}, "T is not used. To use one"),
        ({"plant": ABC | {"tsam": 0.1}}, r"plant\.tsam is not used"),
        ({"plant": ABC, "Ts": 0.1}, "Ts is not used.*beside its matrices"),
    ],
)
def test_one_notice(folder, variables, expected):
    (notice,) = notices_of(saved(variables))
    assert re.search(expected, notice)


@pytest.mark.parametrize("shape", [(3, 3), (3, 7), (7, 3), (3,), (2, 2)])
def test_a_workspace_gets_one_notice_that_names_what_fits(folder, shape):
    clutter = {f"result{k}": np.ones(5) for k in range(40)} | {"title": "x", "seed": 1}
    (notice,) = notices_of(saved(ABC | clutter | {"other": np.ones(shape)}))
    assert re.search("other is not used. By size.*used: seed, result0.* and 33 more", notice)


def test_the_model_stays_as_it_was(folder):
    system = mor.load(saved(FORMS["state space"] | {"M": 2 * I, "tsam": 0.1}))
    assert system.dt is None
    assert_allclose(system.response(W), G, atol=1e-13)


@pytest.mark.parametrize(
    ("pattern", "sibling", "value", "remedy"),
    [
        ("flow_{}.mtx", "flow_M.mtx", I, "name it flow_E.mtx"),
        ("flow_{}.mtx", "flow_mass.mtx", I, "name it flow_E.mtx"),
        ("flow_{}.mtx", "mass.mtx", I, "name it flow_E.mtx"),
        ("flow_{}.mtx", "flow_d.mtx", D, "name it flow_D.mtx"),
        ("flow_{}.mtx", "flow_Ts.mtx", 0.1, "setting dt"),
        ("flow_{}.mtx", "flow_A1.mtx", I, "By name"),
        ("flow_{}.mtx", "flow_capacity.mtx", I, "By size"),
        ("flow_{}.mtx", "flow.A", I, "By name"),
        ("flow.{}", "flow.M", I, "name it flow.E"),
        ("flow.{}", "flow.e", I, "name it flow.E"),
        ("{}.mtx", "K.mtx", I, "By name"),
        ("{}.mtx", "Q.mtx", I, "By size"),
    ],
)
def test_a_sibling_file(folder, pattern, sibling, value, remedy):
    write_set(pattern, ABC)
    write_set("{}", {sibling: value})
    (notice,) = notices_of(pattern.format("B"))
    assert f"file {sibling} is not used" in notice
    assert remedy in notice


def test_other_sets_and_other_files_are_left_alone(folder):
    write_set("flow_{}.mtx", ABC)
    write_set("heat.{}", ABC | {"M": I})
    for name in "flow.m", "flow.png", "notes.txt":
        (folder / name).write_text("3 3")
    assert not notices_of("flow_A.mtx")
    (folder / "flow_Ts.txt").write_text("0.1")
    (folder / "flow_E.mtx.gz").write_bytes(b"\x1f\x8b")
    assert re.search(r"flow_E\.mtx\.gz.*flow_Ts\.txt", " ".join(notices_of("flow_A.mtx")))


def test_a_variant_of_the_set_is_named_once(folder):
    write_set("flow_{}.mtx", ABC)
    write_set("flow_fine_{}.mtx", ABC | {"mass": I})
    (notice,) = notices_of("flow_A.mtx")
    assert "flow_fine_A.mtx is not used. To read another set" in notice


def test_siblings_are_named_if_the_set_is_no_model(folder):
    write_set("flow_{}.mtx", FORMS["parametric"])
    with pytest.raises(mor.InputError, match=r"Not read: flow_A0\.mtx, flow_A1\.mtx"):
        mor.load("flow_B.mtx")


@pytest.mark.parametrize("command", ["info m.mat", "reduce m.mat --order 2"])
def test_the_commands_show_the_notice(folder, command):
    saved(ABC | {"tsam": 0.1})
    run = CliRunner().invoke(main, command)
    assert run.exit_code == 0
    assert run.output.count("tsam is not used") == 1


@pytest.mark.parametrize("file", ["m.mat", "m.npz"])
def test_a_saved_parametric_model_has_nothing_left_over(folder, file):
    mor.save(mor.load(saved(FORMS["parametric"]), params="p1=0:0.5"), file)
    assert not notices_of(file)
