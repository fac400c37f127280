"""What a network's model obeys by default, what the data is said to be, and what is shown."""

import json
import re

import numpy as np
import pytest
from click.testing import CliRunner

import mor_core as mor
from mor_core.cli import main
from mor_core.pipeline import search
from mor_core.report import write_report
from mor_plugins.channels.fitter import Fitter
from mor_plugins.channels.method import ChannelFit
from mor_plugins.fitting.hinf import HInfinity
from tests.plugins.channels.circuits import capacitor, gains, line


def asymmetry(result):
    values = result.model.response(np.linspace(0, 2e10, 50))
    return gains(values - values.mT).max()


@pytest.mark.parametrize("method", ["hinf", "channel-fit"])
def test_reciprocity_is_imposed_where_the_data_has_it(method):
    samples = line(0.4e-9, 60, noise=1e-4)
    result = mor.reduce(samples, 7, method=method, passive=True)
    assert (result.reciprocal, "reciprocal" in result.imposed) == (True, True)
    assert asymmetry(result) < 1e-12
    free = mor.reduce(samples, 7, method=method, passive=True, reciprocal="false")
    assert (free.reciprocal, "reciprocal" in free.imposed) == (False, False)
    assert asymmetry(free) > 1e-8


def test_an_isolator_is_made_reciprocal_only_on_request():
    samples = line(0.2e-9, 60)
    one_way = mor.Samples(samples.frequencies, np.tril(samples.values), ports=samples.ports)
    assert mor.reduce(one_way, 6).reciprocal is False
    assert asymmetry(mor.reduce(one_way, 6, reciprocal=True, dc="free")) < 1e-12
    with pytest.raises(mor.NotApplicableError, match="hinf and channel-fit"):
        mor.reduce(one_way, 6, reciprocal=True, method="loewner")


@pytest.mark.parametrize("method", ["hinf", "channel-fit"])
def test_nothing_passes_straight_through_a_delay(method):
    samples = line(0.6e-9, 60)
    assert mor.reduce(samples, 12, method=method).model.D[1, 0] == 0
    assert abs(mor.reduce(samples, 12, method=method, delays=False).model.D[1, 0]) > 1e-3


def test_a_series_capacitor_blocks_unless_dc_is_left_free():
    blocked, free = (mor.reduce(capacitor(), 4, passive=True, dc=dc) for dc in ("auto", "free"))
    assert abs(blocked.model.response(0.0)[1, 0]) < 1e-4 < abs(free.model.response(0.0)[1, 0])
    assert "open at DC" in blocked.imposed
    assert blocked.error < 1e-3
    assert "at DC, extrapolated" in repr(free)


@pytest.mark.parametrize("method", ["hinf", "channel-fit"])
def test_the_user_can_give_the_value_at_dc(method):
    dc = line(1e-9).values[0].real
    text = ";".join(",".join(map(repr, row)) for row in dc.tolist())
    result = mor.reduce(line(1e-9, 60, first=5e8), 16, method=method, passive=True, dc=text)
    assert np.abs(result.model.response(0.0) - dc).max() < 0.2 * result.error < 0.01


@pytest.mark.parametrize("dc", ["shut", "1,2,3", "2,0;0,2"])
def test_a_bad_value_at_dc_is_refused(dc):
    with pytest.raises(mor.InputError, match=r"(?i)dc"):
        mor.reduce(line(1e-9, 60), 4, passive=True, dc=dc)


@pytest.mark.parametrize("method", ["hinf", "vector-fit"])
def test_an_inductive_tail_is_not_clipped(method):
    s = 2j * np.pi * np.geomspace(1e-2, 1e5, 71)
    z = 0.02 + s * 3e-7 + 0.01 / (1 + s * 2e-3) + 0.03 / (1 + s * 0.2)
    models = (mor.reduce(mor.Samples(s.imag, z), 3, method=method, tail=x) for x in (True, False))
    fitted, clipped = (np.abs(r.model.response(s.imag)[:, 0, 0] / z - 1).max() for r in models)
    assert fitted < 0.01 < clipped


def test_small_entries_count_on_request():
    samples = capacitor()
    result = mor.reduce(samples, 4, passive=True, by_entry=1e-6)
    shares = np.abs(result.model.response(samples.frequencies) / samples.values - 1)
    assert shares.max() <= result.error * (1 + 1e-9)
    assert shares.max() < 0.1


def test_a_relative_fit_of_a_network_makes_each_entry_close_if_it_can():
    samples = capacitor()
    result = mor.reduce(samples, 4, passive=True, relative=True)
    assert np.abs(result.model.response(samples.frequencies) / samples.values - 1).max() < 0.1
    assert "each entry within 10%" in result.imposed
    whole = mor.reduce(samples, 4, relative=True, by_entry=0)
    assert any("by_entry" in text for text in whole.notices)


def test_info_gives_the_facts_of_network_data():
    noisy, clean = line(5e-9, 400, noise=2e-3), line(5e-9, 400)
    facts = mor.info(mor.Samples(noisy.frequencies, 1.2 * noisy.values, ports=noisy.ports))
    assert facts["passivity_violation"] == pytest.approx(1.2 * gains(noisy.values).max() - 1)
    gap = np.abs(noisy.values[:, 0, 1] - noisy.values[:, 1, 0]).max()
    assert facts["asymmetry"] == pytest.approx(1.2 * gap)
    assert facts["delays"] == {"1 to 2": pytest.approx(5e-9, rel=0.02)}
    true_noise = 1.2 * gains(noisy.values - clean.values).max()
    assert facts["noise_floor"] == pytest.approx(true_noise, rel=0.4)
    assert mor.info(clean)["noise_floor"] < 1e-5


def test_an_interrupted_search_saves_its_best_model_as_partial(folder, monkeypatch):
    mor.save(line(1e-9, 60), "line.s2p")
    (folder / "small.partial.npz").write_text("mine")
    tried = []

    def interrupt(text):
        tried.append(text)
        if len(tried) == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(search, "report_progress", interrupt)
    command = "reduce line.s2p --tol 1e-4 --method vector-fit -o small.npz --json"
    outcome = CliRunner().invoke(main, command)
    answer = json.loads(outcome.stdout)
    assert (outcome.exit_code, "small.partial2.npz" in answer["failure"]) == (130, True)
    assert mor.load("small.partial2.npz").states == answer["closest"]["order"]
    assert (folder / "small.partial.npz").read_text() == "mine"
    assert not (folder / "small.npz").exists()


def test_progress_shows_the_best_so_far():
    seen = []
    mor.reduce(line(1e-9, 60), tol=1e-4, method="vector-fit", progress=lambda x, _: seen.append(x))
    assert any(re.search(r"best so far \S+ at order \d+", text) for text in seen)


def test_the_report_shows_each_entry_and_the_through_path(folder):
    result = mor.reduce(line(0.6e-9, 60), 24, method="vector-fit")
    write_report(result, "page.html")
    page = (folder / "page.html").read_text()
    for title in ("S11", "S21", "S22", "Step response of the through paths", "largest gain"):
        assert f'{title}"' in page
    assert result.relative_error < 1e-5
    assert not re.search(r"e-\d+%", page)


def test_an_all_pass_filter_keeps_its_feedthrough():
    s = 1j * np.linspace(0, 2.5, 80)
    through = np.prod([(s * s - 2 * s + k) / (s * s + 2 * s + k) for k in (1.5, 5)], axis=0)
    values = through[:, None, None] * np.array([[0, 0.9], [0.9, 0]])
    samples = mor.Samples(s.imag, values, ports=mor.Ports("S", (50.0, 50.0)))
    assert mor.info(samples)["delays"]
    result = mor.reduce(samples, 8)
    assert result.error < 1e-8
    assert (result.reciprocal, result.notices) == (True, ())


def test_the_impedance_of_a_capacitor_is_right_at_every_sample():
    s = 2j * np.pi * np.geomspace(1e3, 1e9, 61)
    z = 0.01 + s * 1e-9 + 1 / (s * 1e-6 + 1e-6)
    samples = mor.Samples(s.imag, z, ports=mor.Ports("Z", (50.0,)))
    result = mor.reduce(samples, 2, passive=True, by_entry=1e-4)
    assert np.abs(result.model.response(s.imag)[:, 0, 0] / z - 1).max() < 0.01


@pytest.mark.parametrize("size", [{"order": 40}, {"tol": 0.01}], ids=str)
def test_crosstalk_at_minus_60_db_comes_out_right(size):
    """Two lines, with a coupling that has a resonance of its own."""
    one = line(1e-9, first=1e7)
    s = 1j * one.frequencies[:, None, None] / 6e9
    coupling = 1e-3 * 0.2 * s / (s * s + 0.2 * s + 1) * np.ones((2, 2)) + 2e-4
    values = 0.99 * np.block([[one.values, coupling], [coupling, one.values]])
    samples = mor.Samples(one.frequencies, values, ports=mor.Ports("S", (50.0,) * 4))
    result = mor.reduce(samples, by_entry=1e-4, passive=True, **size)
    shares = np.abs(result.model.response(samples.frequencies) / values - 1)
    assert shares[:, :2, 2:].max() < 0.05


def test_a_capacitor_far_below_the_band_blocks_at_the_cost_of_a_few_states():
    samples = line(2e-9, first=1e7)
    plain, blocked = (
        mor.reduce(samples, tol=0.02, passive=True, method="channel-fit", dc=dc)
        for dc in ("free", "open")
    )
    assert blocked.order <= plain.order + 4
    through = abs(blocked.model.response(2 * np.pi * np.array([0, 1e11]))[:, 1, 0])
    assert through[0] < 0.004
    assert through[1] < 0.1


def test_reciprocity_that_the_data_rules_out_is_refused_at_once():
    samples = line(0.2e-9, 60)
    one_way = mor.Samples(samples.frequencies, np.tril(samples.values), ports=samples.ports)
    with pytest.raises(mor.UnmetError, match=r"at any order.*leave out reciprocal"):
        mor.reduce(one_way, tol=0.02, reciprocal=True)


def test_a_sweep_too_coarse_for_its_delay_is_warned_of():
    fine = line(5e-9, 2001)
    chosen = np.unique(np.geomspace(1, 2000, 180).astype(int))
    coarse = mor.Samples(fine.frequencies[chosen], fine.values[chosen], ports=fine.ports)
    assert not any("too far apart" in notice for notice in mor.info(fine)["notices"])
    assert any("too far apart" in notice for notice in mor.info(coarse)["notices"])
    result = mor.reduce(coarse, 10, method="channel-fit")
    assert any("too far apart" in notice for notice in result.notices)


def test_a_value_at_dc_that_the_data_contradicts_is_refused_at_once():
    with pytest.raises(mor.InputError, match="own row at 0 Hz"):
        mor.reduce(line(2e-9), tol=0.02, dc="open")


def test_a_small_jump_at_dc_gets_a_slow_pole_if_the_tolerance_is_smaller_still():
    samples = line(2e-9, first=1e7)
    dc = 0.97 * line(2e-9).values[0].real
    result = mor.reduce(samples, tol=5e-4, dc=dc, method="channel-fit")
    assert np.abs(result.model.response(0.0) - dc).max() < 1e-4
    assert np.abs(result.model.poles).min() < 0.1 * samples.frequencies[0]


def test_a_tolerance_too_fine_for_a_line_ends_without_cone_programs(monkeypatch):
    monkeypatch.setattr(HInfinity, "_by_cones", lambda *_: pytest.fail("That takes hours."))
    with pytest.raises(mor.UnmetError, match="would work") as caught:
        mor.reduce(mor.load("example:backplane", delay=1e-9, points=201), tol=1e-8, passive=True)
    assert caught.value.result.relative_error < 3e-3


def test_an_interruption_keeps_the_model_of_a_search_that_was_handed_back(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    def first_order_only(self, task, most):
        yield task.order, Fitter.of(task).at(task.order).error

    monkeypatch.setattr(HInfinity, "_by_cones", interrupt)
    monkeypatch.setattr(ChannelFit, "search", first_order_only)
    with pytest.raises(KeyboardInterrupt) as caught:
        mor.reduce(line(5e-9), tol=1e-3)
    assert 1e-3 < caught.value.result.relative_error < 1


def test_a_passive_model_of_a_displacement_says_why_it_is_poor():
    spring = mor.SecondOrder([[1.0]], [[0.1]], [[1.0]], [1.0], [1.0])
    result = mor.reduce(spring, 2, passive=True)
    assert any("give --outputs velocity" in notice for notice in result.notices)
