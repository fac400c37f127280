"""Files as their authors saved them."""

import numpy as np
import pytest
import scipy.io
import skrf
from numpy.testing import assert_allclose

import mor_core as mor
from tests.support import data

REFUSED = {"models/Orr-Som.mat": "complex", "touchstone/dialects/ex_1.ts": "no data rows"}
TOUCHSTONE = {
    "touchstone/devices": [
        *("190ghz_tx_measured.S2P", "Agilent_E5071B.s4p", "ind.s2p", "ring slot measured.s1p"),
        *("ring slot.s2p", "se_2xthru.s2p", "capacitor.s2p", "ferrite.s1p", "low_pass.s2p"),
        "wire_bonds.s12p",
    ],
    "touchstone/dialects": [
        *("ex_2.ts", "ex_5.ts", "ex_6.ts", "ex_10.ts", "ex_11.s2p", "ex_17.ts"),
        *("ntwk_noise.s2p", "simple_touchstone.s2p"),
        *("test_encoding_ISO-8859-1.s2p", "test_encoding_UTF-8-SIG.s2p"),
    ],
}
OTHERS = {
    "descriptor": ["MNA_5.mat"],
    "large": ["rail_1357.mat", "rail_20209.mat", "rail_79841.mat", "rail_5177_c60.A"],
    "matlab": ["ss_object_small.mat"],
    "models": [
        f"{name}.mat" for name in ("CDplayer", "beam", "heat-cont", "heat-disc", "iss", "tline")
    ],
    "parametric": ["inductor-test.csv", "inductor-train.csv"],
    "samples": ["dataONERA_FlexibleAircraft.mat"],
}
SIZES = {
    "descriptor/MNA_1.mat": (578, 9, 9, None),
    "descriptor/bips98_606.mat": (7135, 4, 4, None),
    "large/rail_5177_c60": (5177, 6, 7, None),
    "matlab/modelica_abcd_mimo.mat": (3, 2, 2, None),
    "matlab/modelica_dss.mat": (3, 1, 1, 0.2),
    "matlab/ss_object_cubesat.mat": (6, 6, 3, None),
    "matlab/suffixed_names.mat": (2, 1, 1, None),
    "matlab/workspace_ABCD.mat": (6, 6, 2, None),
    "models/rlc_serkan200.mat": (200, 1, 1, None),
    "parametric/thermal_block_ABCE.mat": (7488, 4, 1, None),
    "second-order/LF10.mat": (36, 1, 1, None),
    "second-order/g600.mat": (1201, 3, 1, None),
}


def paths(folders):
    return [f"{folder}/{name}" for folder, names in folders.items() for name in names]


@pytest.mark.parametrize("name", paths(OTHERS))
def test_a_file_loads(name):
    assert min(mor.load(data(name)).shape) > 0


@pytest.mark.parametrize("name", REFUSED)
def test_a_file_is_refused_with_the_cause(name):
    with pytest.raises(mor.InputError, match=REFUSED[name]):
        mor.load(data(name))


@pytest.mark.parametrize("name", SIZES)
def test_sizes(name):
    system = mor.load(data(name))
    assert (system.states, *system.shape, system.dt) == SIZES[name]


def test_a_benchmark_has_its_stored_magnitudes():
    stored = scipy.io.loadmat(data("models/build.mat"))
    values = mor.load(data("models/build.mat")).response(stored["w"].ravel())
    assert_allclose(np.abs(values).ravel(), stored["mag"].ravel(), rtol=1e-8)


@pytest.mark.parametrize("name", paths(TOUCHSTONE))
def test_touchstone_files_agree_with_scikit_rf(name):
    samples, network = mor.load(data(name)), skrf.Network(str(data(name)))
    assert_allclose(samples.values, getattr(network, samples.ports.kind.lower()), atol=1e-9)
    assert_allclose(samples.frequencies, 2 * np.pi * network.f)


def test_the_specifications_mixed_mode_example():
    """Its modes are D2,3 D6,5 C2,3 C6,5 S4 S1. Port 1 is single-ended, and so stays as it is."""
    S = mor.load(data("touchstone/dialects/ex_16.ts")).values[0]
    assert_allclose([S[0, 0], S[3, 0]], [5.5 - 7j, -1 + 2j])
    assert_allclose((S[5, 5] - S[5, 4] - S[4, 5] + S[4, 4]) / 2, 7 + 7j)
    assert_allclose((S[1, 0] - S[2, 0]) / np.sqrt(2), 0.2 - 0.2j)


@pytest.mark.parametrize(
    ("name", "hertz", "decibels", "degrees"),
    [
        ("SDS3034X_HD_Bode_transfer_DM.csv", 10, -64.7632908, 89.3365997),
        ("Simulation_DM.txt", 1, -85.1288539069573, 89.9250619081392),
    ],
)
def test_first_rows_of_the_exports(name, hertz, decibels, degrees):
    samples = mor.load(data("samples") / name)
    assert_allclose(samples.frequencies[0], 2 * np.pi * hertz)
    assert_allclose(samples.values[0], 10 ** (decibels / 20) * np.exp(1j * np.radians(degrees)))


def test_a_network_analysers_table():
    values = mor.load(data("samples/pna_csv_reim.csv")).values
    assert values[:, :, 0].tolist() == [[1 + 2j, 3 + 4j], [5 + 6j, 7 + 8j]]
