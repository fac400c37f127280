"""A measured backplane's netlist in ngspice, against the data alone."""

import subprocess

import numpy as np
import pytest

import mor_core as mor
from tests.plugins.channels.circuits import gains
from tests.plugins.formats.test_spice import needs_ngspice
from tests.support import data

TOL, RISE, WIDTH, DELAY = 0.02, 100e-12, 300e-12, 200e-12
pytestmark = needs_ngspice


@pytest.fixture(scope="module")
def backplane(tmp_path_factory):
    samples = mor.load(data("touchstone/channels/backplane_b1.s4p"))
    folder = tmp_path_factory.mktemp("backplane")
    result = mor.reduce(samples, tol=TOL, passive=True)
    mor.save(result.model, folder / "dut.sp")
    return samples, result, folder


def leaving_waves(folder, driven, source, analysis):
    """Behind 50 ohms, a source of 2 V sends a wave of 1 V."""
    lines = ["bench", ".include dut.sp", "X1 a0 a1 a2 a3 dut", f"V1 s 0 DC 0 {source}"]
    lines += [f"R{k} {'s' if k == driven else 0} a{k} 50" for k in range(4)]
    waves = " ".join(f"v(a{k})" + "-v(s)/2" * (k == driven) for k in range(4))
    lines += [".control", analysis, f"wrdata out.txt {waves}", "quit", ".endc", ".end", ""]
    (folder / "bench.cir").write_text("\n".join(lines))
    subprocess.run(["ngspice", "-b", "bench.cir"], cwd=folder, capture_output=True, check=True)
    return np.loadtxt(folder / "out.txt")


def test_the_backplane_is_near_its_least_order(backplane):
    _, result, _ = backplane
    assert 0.98 * 270 <= result.least_order <= result.order <= 1.05 * 336
    assert (result.passive, result.reciprocal) == (True, True)


def test_ac_analysis_meets_the_tolerance(backplane):
    samples, _, folder = backplane
    every = slice(1, None, 5)
    f = samples.frequencies[every] / (2 * np.pi)
    runs = [leaving_waves(folder, k, "AC 2", f"ac lin {len(f)} {f[0]} {f[-1]}") for k in range(4)]
    assert runs[0][:, 0] == pytest.approx(f)
    S = np.stack([run[:, 1::3] + 1j * run[:, 2::3] for run in runs], axis=2)
    assert gains(S - samples.values[every]).max() <= TOL * gains(samples.values).max()


def test_a_pulse_arrives_as_the_inverse_transform_says(backplane):
    samples, _, folder = backplane
    pulse = f"PULSE(0 2 {DELAY} {RISE} {RISE} {WIDTH - RISE} 1)"
    run = leaving_waves(folder, 0, pulse, "tran 2p 8n 0 2p")
    t, simulated = run[::10, 0], run[::10, 1::2]
    f = np.arange(0, samples.span[1] / (2 * np.pi), 1e7)
    columns = samples.values[:, :, 0].T
    S = np.transpose([np.interp(2 * np.pi * f, samples.frequencies, entry) for entry in columns])
    spectrum = WIDTH * np.sinc(f * WIDTH) * np.sinc(f * RISE)
    turns = np.exp(2j * np.pi * np.outer(t - DELAY - (WIDTH + RISE) / 2, f))
    expected = 2 * np.trapezoid(turns[:, :, None] * spectrum[:, None] * S, f, axis=1).real
    assert expected.max() > 0.5
    assert np.abs(simulated - expected).max() < TOL / 2
