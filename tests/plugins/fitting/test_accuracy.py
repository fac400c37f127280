"""The fitting methods on public models and measurements."""

import itertools

import numpy as np
import pytest
import skrf

import mor_core as mor
from tests.support import accuracy_row, data, peak, slicot_norm, time_unit

BEAM_10 = ("beam.mat", 10)


@pytest.mark.parametrize("index", range(24))
def test_hinf_reaches_the_best_known_error(index):
    row, G = accuracy_row(index)
    result = mor.reduce(G, row["order"])
    assert (result.order, result.stable, result.error_kind) == (row["order"], True, "exact")
    assert result.error <= 1.02 * row["best_known"] * row["sigma"]
    assert row["sigma"] * (1 - 1e-5) <= result.lower_bound <= result.error
    if (row["model"], row["order"]) == BEAM_10:
        assert result.lower_bound >= 0.99 * 1.031 * row["sigma"]
    elif row.get("relaxation"):
        assert result.lower_bound >= 0.99 * row["relaxation"] * row["sigma"]
    else:
        assert result.lower_bound >= 0.92 * result.error


@pytest.mark.parametrize(
    "index", [k if k in (0, 3, 4) else pytest.param(k, marks=pytest.mark.slow) for k in range(24)]
)
def test_the_reported_error_is_slicots(index):
    row, G = accuracy_row(index)
    result = mor.reduce(G, row["order"])
    assert result.error == pytest.approx(slicot_norm(G - result.model, time_unit(G)), rel=1e-3)


@pytest.mark.parametrize(
    ("name", "order", "share"), [("se_2xthru.s2p", 30, 0.68), ("Agilent_E5071B.s4p", 60, 0.85)]
)
def test_measurements_with_several_ports_get_a_bound(name, order, share):
    """The bound is for all models, so it is compared with a fit that may have any feedthrough."""
    result = mor.reduce(data("touchstone/devices") / name, order, delays=False)
    assert share * result.error <= result.lower_bound <= result.error


def test_the_least_order_of_a_differential_line_is_found_at_the_first_try():
    steps, name = [], data("touchstone/channels/differential_line.s4p")
    result = mor.reduce(name, tol=1e-2, passive=True, progress=lambda text, _: steps.append(text))
    assert (result.order <= 41, result.least_order, result.passive) == (True, 39, True)
    assert sum(text.startswith("Trying") for text in steps) == 1


@pytest.mark.slow
@pytest.mark.parametrize("method", ["hinf", "qco", "shmr", "shmr-iterative", "prd"])
def test_all_combinations_agree(method):
    G = mor.load(data("models/build.mat"))
    results = [
        mor.reduce(G, 4, method=method, positivity=positivity, solver=solver)
        for positivity, solver in itertools.product(
            ["exchange", "kyp", "gram", "gram-pair"], ["ipm", "cvxopt", "scs", "picos", "ellipsoid"]
        )
    ]
    errors = np.array([result.error for result in results]) / mor.hankel_singular_values(G)[4]
    assert all(result.stable for result in results)
    assert errors.max() <= min(
        1.05 * errors.min(), 1.2 if method in ("hinf", "shmr-iterative") else 4
    )


@pytest.mark.parametrize(
    ("name", "order", "error"),
    [
        ("ring slot.s2p", 8, 1e-5),
        ("ring slot measured.s1p", 5, 0.039),
        ("se_2xthru.s2p", 50, 3e-4),
        pytest.param("Agilent_E5071B.s4p", 114, 0.0313, marks=pytest.mark.slow),
    ],
)
def test_passive_fits_of_measured_files(name, order, error):
    path = data("touchstone/devices") / name
    network, result = skrf.Network(str(path)), mor.reduce(path, order, passive=True)
    w = 2 * np.pi * network.f
    assert peak(network.s - result.model.response(w)) == pytest.approx(result.error)
    assert result.error <= error
    assert (result.passive, result.error_kind) == (True, "samples")
    assert slicot_norm(result.model, w[-1]) <= 1 + 1e-9


@pytest.mark.slow
def test_the_aircraft_beats_its_published_model():
    result = mor.reduce(data("samples/dataONERA_FlexibleAircraft.mat"), 100)
    assert result.stable
    assert result.relative_error < 0.039
