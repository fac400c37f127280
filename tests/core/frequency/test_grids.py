import numpy as np
import pytest
from numpy.testing import assert_allclose

import mor_core as mor
from mor_core.frequency.grids import GRIDS, GridRequest, UniformGrid
from mor_core.testing import random_system

G = random_system("stable", 8, seed=5)
RESONANT = mor.TransferFunction([1], [1, 0.002, 1])
REQUEST = GridRequest(RESONANT.poles, lambda w: np.abs(RESONANT.response(w).ravel()))


def test_the_uniform_grid_is_even_on_the_circle_about_its_prewarp_frequency():
    w = UniformGrid(points=9, prewarp=2).frequencies(REQUEST)
    assert_allclose(2 * np.arctan(w / 2), np.linspace(0, np.pi, 9))


@pytest.mark.parametrize("name", ["pole-aware", "randomised", "adaptive"])
def test_these_grids_gather_at_a_peak(name):
    w = GRIDS[name]().frequencies(REQUEST)
    assert np.sum(np.abs(w - 1) < 0.02) > 3 * max(np.sum(np.abs(w / 5 - 1) < 0.02), 1)


@pytest.mark.parametrize(
    "grid", [*GRIDS, "uniform:300:2", ",".join(map(str, np.geomspace(0.01, 500, 200)))]
)
def test_a_fit_on_each_grid_is_near_the_best(grid):
    assert mor.reduce(G, 3, grid=grid).error < 1.1 * mor.reduce(G, 3).error


def test_a_grid_too_small_for_the_order_gets_a_warning():
    assert "too few for order 5" in mor.reduce(G, 5, grid="logarithmic:4").notices[0]


@pytest.mark.parametrize("text", ["linear", "pole-aware:3", "uniform:1"])
def test_bad_grids_are_refused(text):
    with pytest.raises(mor.InputError):
        mor.reduce(G, 3, grid=text)
