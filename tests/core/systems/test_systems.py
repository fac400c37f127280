import control
import numpy as np
import pytest
import scipy.signal
import scipy.sparse
import skrf
from numpy.testing import assert_allclose
from pymor.models.iosys import LTIModel, SecondOrderModel

import mor_core as mor
from mor_core.frequency.frame import Frame
from mor_core.testing import direct_response, random_system

W = np.geomspace(0.01, 20, 30)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[np.nan]], [1], [1]), r"A\[0, 0\] is nan"),
        ((scipy.sparse.csc_array([[1, 0], [np.inf, 1]]), [1, 1], [1, 1]), r"A\[1, 0\] is inf"),
        (([[1, 2]], [1], [1]), "must be square"),
        ((-np.eye(2), np.ones((3, 1)), [1, 1]), "B has shape"),
        ((-np.eye(2), [1, 1], np.ones((2, 1))), "transposed"),
        ((-np.eye(2), np.eye(2), np.eye(2), 3), "only 0 may be given as a scalar"),
        (([[1j]], [1], [1]), "complex"),
        (([["a"]], [1], [1]), "not numbers"),
        (([[1, 2], [3]], [1], [1]), "rectangular"),
        (([[-1]], [1], [1], None, np.eye(2)), "E has shape"),
        (([[-1]], [1], [1], None, None, -1), "sample time"),
    ],
)
def test_bad_matrices_are_refused_with_the_cause(arguments, message):
    with pytest.raises(mor.InputError, match=message):
        mor.StateSpace(*arguments)


def test_a_system_does_not_change_with_its_arguments():
    A = -np.eye(2)
    system = mor.StateSpace(A, [1, 1], [1, 1])
    A[0, 0] = 5
    assert system(0).item() == pytest.approx(2)
    with pytest.raises(ValueError, match="read-only"):
        system.A[0, 0] = 5


def test_arithmetic_connects_systems():
    G, H = random_system(outputs=2, inputs=2), random_system(outputs=2, inputs=2, seed=1)
    g, h = direct_response(G, W), direct_response(H, W)
    for system, values in (
        (G + H, g + h),
        (G - H, g - h),
        (G * H, g @ h),
        (2 * G, 2 * g),
        (G.T, g.mT),
    ):
        assert_allclose(system.response(W), values, atol=1e-12)
    with pytest.raises(mor.InputError, match="Cannot connect"):
        G + random_system()


def test_a_defective_matrix_is_evaluated_without_eigenvectors():
    n = 40
    system = mor.StateSpace(np.eye(n, k=1) - np.eye(n), np.eye(n)[:, -2:], np.eye(1, n))
    assert_allclose(system.response(W)[:, 0, 1], (1j * W + 1) ** -n, rtol=1e-10)


def test_transfer_functions_with_several_channels_and_a_polynomial_part():
    system = mor.TransferFunction([[[1, 0, 0, 2], [1]], [[3], [1, 2]]], [1, 1])
    s = 1j * W
    expected = np.moveaxis([[s**3 + 2, 1 + 0 * s], [3 + 0 * s, s + 2]] / (s + 1), 2, 0)
    assert_allclose(system.response(W), expected, rtol=1e-10)
    assert_allclose(mor.decompose(system).polynomial[:, 0, 0], [-1, 1])
    with pytest.raises(mor.NotApplicableError, match="grows"):
        system.standard()


@pytest.mark.parametrize(
    ("num", "den"), [([1], [0]), ([], [1]), (None, [1]), ([[[1], [1]]], [[[1]], [[1]]])]
)
def test_bad_coefficients_are_refused(num, den):
    with pytest.raises(mor.InputError):
        mor.TransferFunction(num, den)


def test_second_order_response_is_that_of_the_first_order_form():
    chain = mor.load("example:chain", masses=10)
    assert_allclose(chain.response(W), direct_response(chain.first_order(), W), atol=1e-12)
    assert_allclose(chain.select(1, 0).response(W)[:, 0, 0], chain.response(W)[:, 1, 0])


def test_samples_are_sorted_and_mirrored():
    samples = mor.Samples([2, -1, 0], [1j, 2 + 1j, 3])
    assert_allclose(samples.frequencies, [0, 1, 2])
    assert_allclose(samples.values.ravel(), [3, 2 - 1j, 1j])
    with pytest.raises(mor.NotApplicableError, match="off the frequency axis"):
        samples(1.0)
    with pytest.raises(mor.InputError, match="Nyquist"):
        mor.Samples([1, 4], [1, 1], dt=1)
    with pytest.raises(mor.InputError, match="frequencies and values"):
        mor.Samples([1, 2], [1, 2, 3])


@pytest.mark.parametrize("with_mass", [False, True])
def test_the_bilinear_map_keeps_the_response(with_mass):
    G = random_system("discrete", outputs=2)
    if with_mass:
        E = np.diag(np.arange(1.0, 7))
        G = G.replace(A=E @ G.A, B=E @ G.B, E=E)
    frame = Frame(G.dt, 4.0)
    assert_allclose(
        frame.forward(G).response(frame.frequency(W)), direct_response(G, W), atol=1e-10
    )
    assert_allclose(frame.backward(frame.forward(G)).response(W), direct_response(G, W), atol=1e-10)


@pytest.mark.parametrize("kind", ["stable", "discrete"])
@pytest.mark.parametrize("convert", [mor.to_control, mor.to_scipy, mor.to_pymor])
def test_round_trip_through_other_libraries(kind, convert):
    G = random_system(kind, outputs=2)
    back = mor.as_system(convert(G))
    assert back.dt == G.dt
    assert_allclose(back.response(W), direct_response(G, W), atol=1e-12)


@pytest.mark.parametrize(
    "foreign",
    [
        control.tf([2], [1, 3, 2]),
        control.frd(control.tf([2], [1, 3, 2]), W),
        scipy.signal.lti([2], [1, 3, 2]),
        scipy.signal.lti([], [-1, -2], 2),
        SecondOrderModel.from_matrices(*(np.array([[x]]) for x in (1.0, 3.0, 2.0, 2.0, 1.0))),
        LTIModel.from_matrices(
            np.diag([-1.0, -2]), np.ones((2, 1)), np.array([[2.0, -2]])
        ).transfer_function,
        ([2], [1, 3, 2]),
        lambda s: 2 / (s + 1) / (s + 2),
    ],
)
def test_other_libraries_objects_are_read(foreign):
    assert_allclose(mor.as_system(foreign).response(W).ravel(), 2 / (1j * W + 1) / (1j * W + 2))


def test_scikit_rf_networks_keep_their_meaning():
    ladder, w = mor.load("example:ladder"), np.geomspace(1e7, 1e10, 9)
    network = mor.to_skrf(ladder, w)
    assert_allclose(network.z, ladder.response(w), rtol=1e-9)
    assert mor.as_system(network).ports == mor.Ports("S", (50, 50))
    varying = skrf.Network(
        frequency=network.frequency, s=network.s, z0=np.outer(np.arange(41, 50), [1, 1])
    )
    assert_allclose(mor.to_skrf(mor.as_system(varying)).z, varying.z, rtol=1e-6)


def test_what_is_not_a_system_is_refused():
    with pytest.raises(mor.InputError, match="not a system"):
        mor.reduce(42, 1)
    with pytest.raises(mor.InputError, match="no output 3"):
        random_system().select(3, 0)
    with pytest.raises(mor.InputError, match="not defined"):
        mor.FunctionSystem(lambda s: 1 / s).response([0.0])


def test_the_fractionator_has_its_published_gains_and_delays():
    plant = mor.load("example:fractionator")
    times, y = mor.step_response(plant, 4.0 * np.arange(40))
    assert_allclose(mor.dc_gain(plant)[0], [4.05, 1.77, 5.88])
    assert_allclose(y[:, 0, 0], 4.05 * (1 - np.exp(-np.maximum(times - 27, 0) / 50)), atol=1e-9)
