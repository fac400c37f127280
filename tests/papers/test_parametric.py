"""The parametric examples of Sootla's thesis, and the thermal block."""

import numpy as np
import pytest

import mor_core as mor
from mor_core.examples import example
from tests.support import data, peak, solved_response


def largest_error(system, model, points, w):
    """Relative to the largest gain at these points."""
    truths = [solved_response(system.instance(np.array(p)), w) for p in points]
    errors = [peak(model.instance(np.array(p)).response(w) - G) for p, G in zip(points, truths)]
    return max(errors) / max(map(peak, truths))


@pytest.mark.parametrize(
    ("theta", "norm", "first", "seventh"),
    [
        (0.1, 4.8345, 2.528493, 0.054489),
        (0.3, 4.9158, 2.442073, 0.100072),
        (0.5, 4.9585, 2.396183, 0.107538),
    ],
)
def test_example_4_3_is_read_rightly(theta, norm, first, seventh):
    system = example("varying-mass").at(theta=theta)
    assert mor.hinf_norm(system) == pytest.approx(norm, abs=1e-4)
    assert mor.hankel_singular_values(system)[[0, 6]] == pytest.approx([first, seventh], abs=1e-6)


@pytest.mark.slow
def test_example_4_3_level():
    result = mor.reduce(example("varying-mass"), 6, method="param-numerator")
    assert result.level == pytest.approx(0.64, rel=0.05)
    assert result.details["stability"] == "proved over the box"


def test_example_5_1_modal_damping():
    system = example("damped-modes")
    result = mor.reduce(system, 6)
    w = np.r_[np.linspace(0, 200, 201), np.linspace(9.8, 10.2, 41)]
    assert largest_error(system, result.model, [[0.0107], [0.023], [0.047]], w) < 0.01
    assert result.relative_error < 0.01
    assert result.details["stability"] == "proved over the box"


def test_inductor_from_the_training_table():
    train, test = (
        mor.load(data(f"parametric/inductor-{name}.csv"), params="W,D")
        for name in ("train", "test")
    )
    result = mor.reduce(train, 4)
    errors = [
        peak(result.model.instance(point).response(samples.frequencies) - samples.values)
        for point, samples in zip(test.points, test.responses)
    ]
    assert max(errors) < 0.015 * max(peak(samples.values) for samples in train.responses)
    assert result.details["stability"] == "proved over the box"
    for point in np.random.default_rng(0).uniform(1, 5, (200, 2)):
        assert result.model.instance(point).poles.real.max() < 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("params", "order", "method"),
    [
        ("p=0.1:10", 12, "param-prd"),
        (",".join(f"p{k}=0.1:10" for k in (1, 2, 3, 4)), 150, "param-krylov"),
    ],
)
def test_thermal_block(params, order, method):
    system = mor.load(data("parametric/thermal_block_ABCE.mat"), params=params)
    result = mor.reduce(system, order, method=method)
    points = 10 ** np.random.default_rng(11).uniform(-1, 1, (5, len(system.parameters)))
    assert largest_error(system, result.model, points, np.r_[0, np.geomspace(0.1, 1e4, 11)]) < 0.01
    assert result.relative_error < 0.01
    assert result.details["stability"] == "proved over the box"
