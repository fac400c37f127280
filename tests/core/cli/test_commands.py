import contextlib
import json
import os
import pty
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

import mor_core as mor
from mor_core.cli import main
from mor_plugins.formats.npz import Npz
from tests.support import ROOT

POLES = np.arange(1.0, 5)
HANKEL = np.linalg.eigvalsh(1 / (POLES + POLES[:, None]))[::-1]
PEAK = np.sum(1 / POLES)
BT = "reduce lags.npz --order 2 --method bt"


def test_reduce_writes_the_model_and_one_json_object(mor_command):
    facts = json.loads(mor_command(f"{BT} -o small.mat --json").stdout)
    assert facts.keys() >= {"solver", "seconds", "error_bound", "passive", "notices"}
    assert [facts[k] for k in ("method", "order", "error_kind", "stable")] == [
        "bt",
        2,
        "exact",
        True,
    ]
    # For a symmetric system, balanced truncation attains its bound, at zero frequency.
    assert_allclose(facts["error"], 2 * HANKEL[2:].sum(), rtol=1e-6)
    assert_allclose(facts["relative_error"], facts["error"] / PEAK, rtol=1e-6)
    assert_allclose(facts["lower_bound"], HANKEL[2], rtol=1e-6)
    A, B, C, D, Ts = map(scipy.io.loadmat("small.mat").get, ["A", "B", "C", "D", "Ts"])
    assert (A.shape, Ts) == ((2, 2), 0)
    assert_allclose(PEAK - (D - C @ np.linalg.solve(A, B)), facts["error"], rtol=1e-6)


def test_the_summary_and_the_search_for_an_order(mor_command):
    text = mor_command("reduce lags.npz --tol 0.01 -o z.sp --write kind=Z").stdout
    assert re.search(r"method +hinf.*\norder +2\nerror .*exact", text)
    assert re.search(r"wrote +z\.sp", text)


def test_a_request_that_cannot_be_met_has_status_1(mor_command, folder):
    w = np.linspace(0, 5, 12)
    mor.save(mor.Samples(w, np.random.default_rng(0).normal(size=(12, 2, 2))), "noise.csv")
    line = "reduce noise.csv --tol 1e-9 --method vector-fit -o x.mat --json"
    facts = json.loads(mor_command(line, status=1).stdout)
    assert facts["closest"]["relative_error"] > 1e-9
    assert not (folder / "x.mat").exists()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("reduce none.mat --order 2", "no such file"),
        ("reduce cut.npz --order 2", "cut short"),
        ("reduce example:fum --order 2", "Did you mean 'fom'"),
        ("reduce lags.npz", "order"),
        ("reduce lags.npz --order -1", "-1"),
        ("reduce lags.npz --order two", "'two'"),
        ("reduce lags.npz --order 2 --tol 0.1", "tol"),
        ("reduce lags.npz --order 2 --method btt", "Did you mean 'bt'"),
        ("reduce --method btt --help", "Did you mean 'bt'"),
        (f"{BT} --set colour=red", "colour"),
        (f"{BT} --set colour", "OPTION=VALUE"),
        (f"{BT} --solver none", "none"),
        (f"{BT} --channel 0,1", "counted from 1"),
        (f"{BT} --channel 2,1", "no output"),
        (f"{BT} --band 5:1", "LOW:HIGH"),
        (f"{BT} --dt -1", "sample time"),
        (f"{BT} --params p", "no parameters"),
        (f"{BT} --config none.toml", "none.toml"),
        (f"{BT} --read unit=Hz", "unit"),
        (f"{BT} --read path=x", "no option"),
        (f"{BT} -o x.sp", "ports"),
        (f"{BT} -o x.doc", "format"),
        (f"{BT} -o none/x.mat", "folder"),
        (f"{BT} -o x.mat --report x.mat", "overwrite"),
        ("compare lags.npz", "order"),
        ("evaluate lags.npz --at p=1", "no parameters"),
        ("evaluate example:damped-modes --at alpha=1", "--extrapolate"),
        ("evaluate example:damped-modes --at alpha", "a number"),
        ("evaluate example:damped-modes --at beta=1", "beta"),
        ("plugins btt", "Did you mean 'bt'"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(mor_command, folder, line, cause):
    (folder / "cut.npz").write_bytes((folder / "lags.npz").read_bytes()[:300])
    outcome = mor_command(line, status=2)
    assert (outcome.stdout, outcome.stderr.count("Error: ")) == ("", 1)
    assert cause in outcome.stderr.partition("Error: ")[2]
    assert sorted(os.listdir()) == ["cut.npz", "lags.npz"]


@pytest.mark.parametrize(
    "flags",
    [
        "-o lags.npz",
        "-o soft.npz",
        "-o hard.npz",
        "--report ./lags.npz",
        "--weight-in w.npz -o w.npz",
    ],
)
def test_no_input_is_overwritten(mor_command, folder, flags):
    os.symlink("lags.npz", "soft.npz")
    os.link("lags.npz", "hard.npz")
    (folder / "w.npz").write_bytes(before := (folder / "lags.npz").read_bytes())
    assert "overwrite" in mor_command(f"{BT} {flags}", status=2).stderr
    assert {path.read_bytes() for path in folder.iterdir()} == {before}


@pytest.mark.parametrize(
    ("fault", "status"), [(KeyboardInterrupt, 130), (MemoryError, 1), (OSError, 2)]
)
def test_a_broken_off_write_leaves_the_old_file(mor_command, folder, monkeypatch, fault, status):
    def write(self, system, path):
        path.write_text("half")
        raise fault

    monkeypatch.setattr(Npz, "write", write)
    (folder / "x.npz").write_text("old")
    mor_command(f"{BT} -o x.npz", status=status)
    assert sorted(os.listdir()) == ["lags.npz", "x.npz"]
    assert (folder / "x.npz").read_text() == "old"


def test_flag_then_variable_then_file(mor_command, folder):
    def order(flags="", **env):
        line = f"reduce lags.npz --method bt --json {flags}"
        return json.loads(mor_command(line, env=env).stdout)["order"]

    (folder / "pyproject.toml").write_text("[tool.mor]\norder = 1")
    assert order() == 1
    (folder / "mor.toml").write_text("order = 2")
    (folder / "other.toml").write_text("order = 3")
    assert (order(), order("--config other.toml")) == (2, 3)
    assert order("--config other.toml", MOR_ORDER="1") == 1
    assert order("--order 3", MOR_ORDER="1") == 3


def test_info(mor_command):
    facts = json.loads(mor_command("info lags.npz --json").stdout)
    assert [facts[k] for k in ("states", "inputs", "outputs", "dt", "stable")] == [
        4,
        1,
        1,
        None,
        True,
    ]
    assert_allclose(facts["hankel_singular_values"], HANKEL, rtol=1e-8)
    assert_allclose(facts["hinf_norm"], PEAK)
    assert_allclose(facts["h2_norm"], np.sqrt(np.sum(1 / (POLES + POLES[:, None]))))
    assert [pair["enough"] for pair in facts["suggested_orders"].values()] == [1, 2, 2]
    text = mor_command("info lags.npz").stdout
    assert [line.split()[0] for line in text.splitlines()[:3]] == ["states", "inputs", "outputs"]
    assert re.search(r"order for 1% +at least 2; 2 is enough", text)


def test_info_on_other_kinds(mor_command, folder):
    (folder / "t.csv").write_text("f,re,im,\x1b[31m\n1,3,4,0\n2,1,0,0\n")
    outcome = mor_command("info t.csv --read unit=rad/s --json")
    facts = json.loads(outcome.stdout)
    assert [facts[k] for k in ("states", "hinf_norm", "samples", "peak_gain")] == [None, None, 2, 5]
    assert "not used" in outcome.stderr
    assert "\x1b" not in outcome.stderr
    facts = json.loads(mor_command("info example:himat --channel 1,2 --json").stdout)
    assert [facts[k] for k in ("inputs", "unstable_states", "hinf_norm")] == [1, 2, None]
    assert "alpha: 0.01, 0.05" in mor_command("info example:damped-modes").stdout


def test_compare(mor_command, folder):
    line = "compare lags.npz --order 2 --methods bt,hankel"
    results = json.loads(mor_command(f"{line} --json").stdout)["results"]
    assert [entry["method"] for entry in results] == ["hankel", "bt"]
    assert_allclose(results[1]["error"], 2 * HANKEL[2:].sum(), rtol=1e-6)
    assert "Proved lower bound" in mor_command(f"{line} --report c.html").stdout
    assert "Errors of the best methods" in (folder / "c.html").read_text()
    failed = mor_command("compare lags.npz --order 2 --methods param-prd", status=1)
    assert "No method gave a model" in failed.stderr


def test_reduce_and_evaluate_a_parametric_model(mor_command, folder):
    one = np.ones((1, 1))
    np.savez("family.npz", A0=-one, A1=-one, B=one, C=one)
    mor_command("reduce family.npz --params p1=0:2 --order 1 -o fit.mat --report fit.html")
    assert "Plots at p1 = 1" in (folder / "fit.html").read_text()
    facts = json.loads(mor_command("evaluate fit.mat --at p1=0.5 -o one.npz --json").stdout)
    assert (facts["at"], facts["states"], facts["stable"]) == ({"p1": 0.5}, 1, True)
    assert_allclose(np.load("one.npz")["A"], -1.5, rtol=1e-6)
    assert re.search("stable +no", mor_command("evaluate family.npz --at p1=-2").stdout)
    assert "overwrite" in mor_command("evaluate fit.mat --at p1=1 -o fit.mat", status=2).stderr


def test_plugins(mor_command):
    found = json.loads(mor_command("plugins --json").stdout)
    assert {"hinf", "bt"} <= set(found["methods"])
    assert ("exchange" in found["positivity"], "ipm" in found["solvers"]) == (True, True)
    assert "touchstone" in mor_command("plugins").stdout
    assert "decimal mark" in mor_command("plugins table").stdout


@pytest.mark.parametrize("flag", ["--method hinf", "--method=hinf"])
def test_help_lists_a_methods_options(mor_command, flag):
    section = mor_command(f"reduce {flag} --help").stdout.partition("Options of hinf")[2]
    names = [option.name for option in mor.installed_plugins().classes("methods")["hinf"].options()]
    assert re.findall(r"^  (\w+)", section, re.M) == names


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "mor_core", "--help"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = set(re.findall(r"\| +(\w+)", run.stderr))
    assert "click" in loaded
    assert not loaded & {"numpy", "scipy", "matplotlib", "cvxopt", "scs", "picos", "mor_solvers"}


def test_progress_on_a_terminal_leaves_the_json_alone(mor_command):
    screen, terminal = pty.openpty()
    command = [sys.executable, "-m", "mor_core", "reduce", "lags.npz", "--order", "2", "--json"]
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, env=environment) as run:
        os.close(terminal)
        shown = b""
        with contextlib.suppress(OSError):
            while chunk := os.read(screen, 4096):
                shown += chunk
        assert json.load(run.stdout)["order"] == 2
    os.close(screen)
    assert b"Loading" in shown or b"0:00:0" in shown


@pytest.mark.parametrize("command", ["", *main.commands])
def test_the_docs_hold_the_real_help(mor_command, command):
    page = (ROOT / "docs" / "command-line.md").read_text()
    assert " ".join(mor_command(f"{command} --help").stdout.split()) + " ```" in " ".join(
        page.split()
    )


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("verify lags.npz lags.npz --tol -1", "must be a positive"),
        ("compare lags.npz", "Give --order"),
        ("info folder.mat", "is a folder"),
        ("info empty.s2p", "is empty"),
        ("info binary.sp", "is not text"),
    ],
)
def test_a_mistake_is_named_for_what_it_is(mor_command, line, words):
    os.mkdir("folder.mat")
    Path("empty.s2p").touch()
    Path("binary.sp").write_bytes(bytes(range(256)))
    assert words in mor_command(line, status=2).stderr
