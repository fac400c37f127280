"""The methods that keep M, D and K, and the port-Hamiltonian form."""

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from pymor.models.examples import msd_example
from pymor.models.iosys import SecondOrderModel
from pymor.reductors import sobt

import mor_core as mor
from mor_core.kit import dense
from mor_core.systems.choice import with_choices
from tests.plugins.structures.models import rod, solved, triple_chain
from tests.support import peak

STRUCTURED = ["so-hinf", "so-modal", "craig-bampton", "so-krylov", "so-bt"]
W = np.geomspace(0.5, 400, 1500)


def loaded(inputs="30.1,12.1", outputs=None, damping="rayleigh:0,2e-3", free=False):
    return with_choices(rod(free=free), inputs, outputs, damping)


def with_damper(structure):
    return structure.replace(D=dense(structure.D) + np.diag(20.0 * (np.arange(30) == 7)))


def squares(model):
    return scipy.linalg.eigvalsh(dense(model.K), dense(model.M))


@pytest.mark.parametrize("damper", [False, True])
@pytest.mark.parametrize("method", STRUCTURED)
def test_the_model_is_symmetric_and_definite_with_its_true_error(method, damper):
    structure = with_damper(loaded()) if damper else loaded()
    result = mor.reduce(structure, 12, method=method, structure="second-order")
    model = result.model
    assert (type(model), model.states, model.input_names) == (mor.SecondOrder, 12, ("30.1", "12.1"))
    for X in map(dense, (model.M, model.D, model.K)):
        assert_allclose(X, X.T, rtol=0, atol=1e-13 * np.abs(X).max())
        assert np.linalg.eigvalsh(X).min() > 0
    assert_allclose(model.C, model.B.T, atol=1e-13)
    assert peak(solved(structure, W) - solved(model, W)) == pytest.approx(result.error, rel=0.02)
    assert 0 < result.lower_bound <= result.error


@pytest.mark.parametrize("method", STRUCTURED[1:])
def test_the_basis_projects_to_the_model(method):
    structure = loaded()
    result = mor.reduce(structure, 12, method=method)
    for name in "MDK":
        projected = result.W.T @ getattr(structure, name) @ result.V
        assert_allclose(projected, dense(getattr(result.model, name)), atol=1e-7 * projected.max())
    assert_allclose(structure.C @ result.V, result.model.C, atol=1e-13)


@pytest.mark.parametrize("damping", [0.02, "rayleigh:0,2e-3", "rayleigh:0.5,2e-3", "damper"])
@pytest.mark.parametrize("method", STRUCTURED)
def test_a_rigid_mode_stays_exact(method, damping):
    structure = loaded(free=True, damping=None if damping == "damper" else damping)
    if damping == "damper":
        structure = with_damper(structure.with_damping("rayleigh:0,2e-3"))
        if method == "so-bt":
            with pytest.raises(mor.NotApplicableError, match="couples the rigid"):
                mor.reduce(structure, 12, method=method)
            return
    result = mor.reduce(structure, 12, method=method)
    assert abs(squares(result.model)[0]) < 1e-9
    assert_allclose(solved(result.model, [1e-2]), solved(structure, [1e-2]), rtol=1e-4)
    assert peak(solved(structure, W) - solved(result.model, W)) < 1.02 * result.error < np.inf


@pytest.mark.parametrize("outputs", ["velocity", "acceleration", "5.1,20.1:v,25.1:a"])
def test_the_fit_keeps_what_each_sensor_measures(outputs):
    structure = loaded(outputs=outputs)
    result = mor.reduce(structure, 12, structure="second-order", band=(0, 40))
    for name in "C", "Cv", "Ca":
        rows = (getattr(x, name).any(axis=1).tolist() for x in (structure, result.model))
        assert next(rows) == next(rows)
    w = W[W <= 40]
    assert peak(solved(structure, w) - solved(result.model, w)) < 1.001 * result.error
    assert result.error < 0.5 * mor.reduce(structure, 12, method="so-modal", band=(0, 40)).error
    assert bool(result.passive) == (outputs == "velocity")


def test_the_fit_of_the_triple_chain_beats_balancing_tenfold():
    """pyMOR's best second-order balancing has the error 1855 with 8 degrees of freedom."""
    result = mor.reduce(triple_chain(), 16, structure="second-order")
    assert result.method == "so-hinf"
    assert result.lower_bound < result.error < 0.075 * 1855


def test_the_fit_of_a_gyroscopic_structure_is_gyroscopic():
    structure, spin = loaded(), np.eye(30, k=1) - np.eye(30, k=-1)
    structure = structure.replace(D=dense(structure.D) + 3 * spin)
    result = mor.reduce(structure, 8, structure="second-order")
    D = dense(result.model.D)
    assert np.linalg.eigvalsh(D + D.T).min() > 0
    assert np.abs(D - D.T).max() > 0.01 * np.abs(D).max()
    assert result.error < mor.reduce(structure, 8, method="so-modal").error


def test_a_tolerance_finds_the_degrees_of_freedom():
    result = mor.reduce(loaded("30.1"), tol=0.01, structure="second-order")
    assert isinstance(result.model, mor.SecondOrder)
    assert result.relative_error <= 0.01
    assert result.least_order <= result.order <= result.least_order + 3


def test_modes_with_static_correction_keep_frequencies_and_stiffness():
    structure = loaded()
    model = mor.reduce(structure, 12, method="so-modal").model
    assert_allclose(squares(model)[:4], squares(structure)[:4], rtol=1e-9)
    assert_allclose(solved(model, [0]), solved(structure, [0]), rtol=1e-9)
    plain = mor.reduce(structure, 12, method="so-modal", correction=False).model
    assert_allclose(squares(plain), squares(structure)[:6], rtol=1e-9)


def test_craig_bampton_has_the_condensed_interface_and_the_held_modes():
    """Springs of 1e4 in series: 12 to the first point, and 18 more to the second."""
    structure = loaded("30.1")
    model = mor.reduce(structure, 10, method="craig-bampton", interface="12.1,30.1").model
    assert model.dof_names == ("12.1", "30.1", "mode 1", "mode 2", "mode 3")
    inner = np.ix_(*[np.setdiff1d(range(30), [11, 29])] * 2)
    held = scipy.linalg.eigvalsh(dense(structure.K)[inner], dense(structure.M)[inner])[:3]
    a, b = 1e4 / 12, 1e4 / 18
    expected = scipy.linalg.block_diag([[a + b, -b], [-b, b]], np.diag(held))
    assert_allclose(dense(model.K), expected, atol=1e-8)


@pytest.mark.parametrize("damper", [False, True])
@pytest.mark.parametrize("point", [0.0, 5.0])
def test_krylov_matches_two_moments_for_each_vector(point, damper):
    structure = with_damper(loaded("30.1")) if damper else loaded("30.1")
    model = mor.reduce(structure, 6, method="so-krylov", point=point).model
    ours, theirs = (mor.moments(x.first_order(), 6, point) for x in (model, structure))
    assert_allclose(ours, theirs, rtol=1e-7)


@pytest.mark.parametrize(
    ("gramians", "kind"),
    [("position-velocity", "pv"), ("position", "p"), ("velocity", "v"), ("free-velocity", "fv")],
)
def test_balancing_agrees_with_pymor(gramians, kind):
    structure = with_damper(loaded("30.1", "9.1")).replace(M=np.eye(30))
    matrices = map(dense, (structure.M, structure.D, structure.K, structure.B, structure.C))
    peer = getattr(sobt, f"SOBT{kind}Reductor")(SecondOrderModel.from_matrices(*matrices)).reduce(4)
    model = mor.reduce(structure, 8, method="so-bt", gramians=gramians).model
    assert_allclose(solved(model, W[::99]), solved(mor.as_system(peer), W[::99]), rtol=1e-6)


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ({"order": 7}, "multiple of 2"),
        ({"method": "bt"}, "does not keep M, D and K.*so-hinf"),
        ({"passive": True}, "--outputs velocity"),
        ({"method": "craig-bampton", "order": 2}, "at least 4"),
        ({"method": "craig-bampton", "interface": "31.1"}, "nearest names"),
    ],
)
def test_what_cannot_be_done_is_refused_with_the_remedy(request_, message):
    with pytest.raises(mor.MorError, match=message):
        mor.reduce(loaded(), **{"order": 8, "structure": "second-order"} | request_)


def test_an_undamped_structure_keeps_its_modes_and_gets_no_damping():
    result = mor.reduce(loaded(damping=None), 12, structure="second-order")
    assert (result.method, result.model.D.count_nonzero()) == ("so-modal", 0)
    assert any("undamped" in notice for notice in result.notices)


def assert_port_hamiltonian(model):
    J, R, Q, G, P, S, N = (
        model[x] if isinstance(model, dict) else getattr(model, x) for x in "JRQGPSN"
    )
    assert not (J + J.T).any()
    assert not (N + N.T).any()
    losses = np.block([[R, P], [P.T, S]])
    assert np.linalg.eigvalsh(losses).min() >= -1e-14 * np.abs(losses).max()
    assert np.linalg.eigvalsh(Q).min() > 0
    return mor.StateSpace((J - R) @ Q, G - P, (G + P).T @ Q, S - N)


def test_the_port_hamiltonian_form_costs_no_accuracy(folder):
    """pyMOR's positive-real balancing has the error 6.7e-3 here."""
    source = msd_example(100, 2)
    result = mor.reduce(source, 10, structure="port-hamiltonian")
    assert result.passive
    assert result.error < 0.11 * 6.7e-3
    mor.save(result, "small.npz")
    rebuilt = assert_port_hamiltonian(dict(np.load("small.npz")))
    assert mor.verify(source, rebuilt).error == pytest.approx(result.error, rel=1e-6)
    assert isinstance(mor.load("small.npz"), mor.PortHamiltonian)
    assert type(mor.to_pymor(result)).__name__ == "PHLTIModel"


@pytest.mark.parametrize("method", ["hinf", "positive-real-bt", "prima"])
def test_a_circuit_in_nanoseconds_becomes_port_hamiltonian(method):
    ladder = mor.load("example:ladder")
    ladder = ladder.replace(D=np.eye(2)) if method == "positive-real-bt" else ladder
    result = mor.reduce(ladder, 8, structure="port-hamiltonian", method=method)
    assert_port_hamiltonian(result.model)
    plain = mor.reduce(ladder, 8, passive=True, method=method)
    assert result.error == pytest.approx(plain.error, rel=1e-4)


def test_lossless_poles_stay_in_the_port_hamiltonian_form():
    lossless = mor.TransferFunction([3, 0, 8], [1, 0, 4, 0])  # 2 / s + s / (s^2 + 4)
    source = mor.load("example:ladder").select(0, 0) + lossless
    result = mor.reduce(source, 9, structure="port-hamiltonian")
    w = np.array([1e-3, 1.999, 1e9])
    assert (
        peak(assert_port_hamiltonian(result.model).response(w) - source.response(w))
        <= 1.001 * result.error
    )


def test_scattering_data_and_displacements_have_no_port_hamiltonian_form():
    with pytest.raises(mor.InputError, match="Convert it to Z or Y"):
        mor.reduce(mor.load("example:power-plane", ports=2), 4, structure="port-hamiltonian")
    with pytest.raises(mor.InputError, match="--outputs velocity"):
        mor.reduce(loaded(), 4, structure="port-hamiltonian")


def test_balancing_keeps_symmetry_with_velocity_sensors_too():
    model = mor.reduce(loaded(outputs="velocity"), 8, method="so-bt").model
    assert model.definite


def test_a_free_structure_with_one_damper_is_passive():
    block = mor.load("example:solid", cells=1, clamped=False, inputs="16.3", outputs="velocity")
    block = block.replace(
        D=2e-7 * dense(block.K) + np.diag(1e3 * (np.arange(48) == 4)), precision=1e-15
    )
    assert mor.reduce(block, 14, structure="port-hamiltonian", band="0:10kHz").passive


def test_the_fit_beats_the_lowest_modes_where_one_damper_does_nearly_all():
    structure = with_damper(loaded("30.1", "velocity", "rayleigh:0,1e-6"))
    fit, modes = (
        mor.reduce(structure, 16, method=x, band=(0, 35)) for x in ("so-hinf", "so-modal")
    )
    assert fit.error < modes.error
