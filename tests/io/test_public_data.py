"""Files as their authors saved them."""

import numpy as np
import pytest
import scipy.io
import skrf
from numpy.testing import assert_allclose

import mor_core as mor
from tests.support import data

REFUSED = {"Orr-Som.mat": "complex", "ex_1.ts": "no data rows"}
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


def test_every_file_loads_or_is_refused_with_the_cause():
    for path in filter(lambda p: p.is_file(), data(".").glob("*/**/*")):
        if path.name in REFUSED:
            with pytest.raises(mor.InputError, match=REFUSED[path.name]):
                mor.load(path)
        else:
            assert min(mor.load(path).shape) > 0


@pytest.mark.parametrize("name", SIZES)
def test_sizes(name):
    system = mor.load(data(name))
    assert (system.states, *system.shape, system.dt) == SIZES[name]


def test_a_benchmark_has_its_stored_magnitudes():
    stored = scipy.io.loadmat(data("models/build.mat"))
    values = mor.load(data("models/build.mat")).response(stored["w"].ravel())
    assert_allclose(np.abs(values).ravel(), stored["mag"].ravel(), rtol=1e-8)


def test_touchstone_files_agree_with_scikit_rf():
    for path in data("touchstone").glob("*/*"):
        if path.name not in REFUSED:
            samples, network = mor.load(path), skrf.Network(str(path))
            expected = getattr(network, samples.ports.kind.lower())
            assert_allclose(samples.values, expected, atol=1e-9, err_msg=path.name)
            assert_allclose(samples.frequencies, 2 * np.pi * network.f)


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
