"""Signals by name: choosing them, and keeping the names."""

import json

import control
import numpy as np
import pytest
from click.testing import CliRunner

import mor_core as mor
from mor_core.cli import main
from mor_core.report import plot_response

INPUTS, OUTPUTS = ("elevon", "canard"), ("angle of attack", "pitch")


@pytest.fixture
def aircraft():
    return mor.load("example:himat").with_names(INPUTS, OUTPUTS)


def names(system):
    return system.input_names, system.output_names


def test_names_and_numbers_choose_the_same_signals(aircraft):
    part = aircraft.select(["pitch", 0], "Canard")
    assert names(part) == (("canard",), OUTPUTS[::-1])
    assert part.response(1.0) == pytest.approx(aircraft.response(1.0)[::-1, [1]])


def test_an_unknown_name_lists_the_nearest(aircraft):
    with pytest.raises(mor.InputError, match="nearest names are canard, elevon"):
        aircraft.select(0, "cannard")
    with pytest.raises(mor.InputError, match=r"nearest names are 7\.1, 7\.2, 7\.3\."):
        mor.load("example:solid", cells=1, inputs="7.4")


@pytest.mark.parametrize("suffix", ["mat", "npz"])
def test_names_last_through_reduction_and_saving(aircraft, folder, suffix):
    samples = mor.Samples([1, 2], aircraft.response([1, 2])).with_signals_of(aircraft)
    for system in mor.reduce(aircraft, 4).model, samples, aircraft.replace(A=2 * aircraft.A):
        mor.save(system, f"a.{suffix}")
        assert names(mor.load(f"a.{suffix}")) == (INPUTS, OUTPUTS)


def test_names_go_only_where_their_number_changes(aircraft):
    aircraft.C = aircraft.C[:1]
    assert names(aircraft) == (INPUTS, None)
    with pytest.raises(mor.InputError, match="2 names were given for 1 outputs"):
        aircraft.output_names = OUTPUTS


def test_names_pass_to_and_from_python_control(aircraft):
    assert names(mor.as_system(mor.to_control(aircraft))) == (INPUTS, OUTPUTS)
    assert names(mor.as_system(control.rss(2, 2, 2))) == (None, None)


def test_a_plot_names_its_channel(aircraft):
    assert "elevon to pitch" in plot_response(mor.reduce(aircraft.select(1, 0), 4)).get_title()


@pytest.mark.parametrize("where", ["flag", "file"])
def test_the_command_counts_from_one_and_chooses_once(aircraft, folder, where):
    mor.save(aircraft, "a.mat")
    if where == "file":
        (folder / "mor.toml").write_text("inputs = [2, 1]\noutputs = 'pitch'")
    flags = ["--inputs", "2,1", "--outputs", "pitch"] * (where == "flag")
    facts = json.loads(CliRunner().invoke(main, ["info", "a.mat", "--json", *flags]).stdout)
    assert (facts["input_names"], facts["output_names"]) == (["canard", "elevon"], ["pitch"])


def test_a_structure_gives_displacement_velocity_and_acceleration():
    block = mor.load("example:solid", cells=1, inputs="9.UY", outputs="5.1,5.1:v,5.1:acceleration")
    assert names(block) == (("9.2",), ("5.1", "5.1:velocity", "5.1:acceleration"))
    s = 9000j
    x = np.linalg.inv((s * s * block.M + s * block.D + block.K).toarray())[12, 25]
    for form in block, block.first_order():
        assert form(s)[:, 0] == pytest.approx([x, s * x, s * s * x], rel=1e-8, abs=0)


@pytest.mark.parametrize("damping", ["2", "-1%", "rayleigh:1", "rayleigh:1,-1", "some", "nan"])
def test_a_bad_damping_is_refused(damping):
    with pytest.raises(mor.InputError, match="or 2%"):
        mor.load("example:chain", damping=damping)
