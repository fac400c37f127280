"""No input is overwritten, and saving spoils nothing."""

import os
import signal
import stat
import subprocess
import sys
import threading

import pytest
from click.testing import CliRunner

import mor_core as mor
from mor_core.cli import main

LAG = mor.StateSpace([[-1, 0], [0, -3]], [1, 1], [1, 0.1])


@pytest.fixture
def files(folder):
    banner = "%%MatrixMarket matrix array real general\n"
    for stem in "m", "weight":
        (folder / f"{stem}.A").write_text(banner + "2 2\n-1\n0\n0\n-3\n")
        (folder / f"{stem}.B").write_text(banner + "2 1\n1\n1\n")
    for k in 1, 2, 3:
        lag = mor.StateSpace(-k, 1, 0.5, ports=mor.Ports("S", (50,)))
        mor.save(lag, f"w{k}.s1p", frequencies=range(1, 13))
    (folder / "sweep.csv").write_text("W,file\n1,w1.s1p\n2,w2.s1p\n3,w3.s1p\n")
    for name in "job.toml", "mor.toml":
        (folder / name).write_text("threads = 1\n")
    os.symlink("m.B", "soft.npz")
    os.link("m.B", "hard.npz")
    return folder


@pytest.mark.parametrize(
    "line",
    [
        "reduce m.A --write format=npz -o m.B",
        "reduce m -o soft.npz",
        "reduce m -o hard.npz",
        "reduce m --weight-in weight.A --report weight.B",
        "reduce sweep.csv --report w2.s1p",
        "reduce m --config job.toml --report job.toml",
        "reduce m --report mor.toml",
        "reduce m --set checkpoint=new.npz -o new.npz",
        "reduce m -o new.npz --report ./new.npz",
        "compare m --report m.A",
    ],
)
def test_an_output_may_be_no_input(files, line):
    before = {path: path.read_bytes() for path in files.iterdir()}
    run = CliRunner().invoke(main, [*line.split(), "--order", "1"])
    assert (run.exit_code, "would overwrite" in run.stderr) == (2, True), run.output
    assert {path: path.read_bytes() for path in files.iterdir()} == before


def test_saving_follows_a_link_and_keeps_the_mode(folder):
    (folder / "store").mkdir()
    (target := folder / "store" / "model").touch()
    target.chmod(0o640)
    os.symlink("store/model", "link.npz")
    mor.save(LAG, "link.npz")
    assert (os.path.islink("link.npz"), stat.S_IMODE(target.stat().st_mode)) == (True, 0o640)
    assert mor.load(target, "npz").states == 2


def test_links_in_a_loop_are_refused(folder):
    os.symlink("a.npz", "a.npz")
    with pytest.raises(mor.InputError, match="loop"):
        mor.save(LAG, "a.npz")


def test_a_pipe_is_written_to_and_stays_one(folder):
    os.mkfifo(pipe := folder / "out.csv")
    received = []
    reader = threading.Thread(target=lambda: received.append(pipe.read_text()), daemon=True)
    reader.start()
    mor.save(LAG, pipe, frequencies=[0])
    assert pipe.is_fifo()
    reader.join()
    assert received[0].startswith("# morkit_format")


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGHUP])
def test_a_signal_leaves_the_old_file_and_nothing_else(folder, ending):
    (folder / "m.npz").write_text("old")
    program = f"""
import pathlib, signal
from mor_core.io.safety import atomic
signal.signal({ending.value}, signal.SIG_DFL)
with atomic(pathlib.Path("m.npz")) as scratch:
    scratch.write_text("half")
    signal.raise_signal({ending.value})
"""
    assert subprocess.run([sys.executable, "-c", program], timeout=60).returncode == -ending
    assert {path.name: path.read_text() for path in folder.iterdir()} == {"m.npz": "old"}


def test_saving_leaves_the_signal_handlers_as_they_were(folder):
    before = signal.getsignal(signal.SIGTERM)
    mor.save(LAG, "m.npz")
    assert signal.getsignal(signal.SIGTERM) == before


def test_an_open_stream_is_added_to(folder):
    with open("log", "a") as log:
        log.write("earlier\n")
        log.flush()
        mor.save(LAG, f"/dev/fd/{log.fileno()}", "table", frequencies=[0])
    assert (folder / "log").read_text().startswith("earlier\n# morkit_format")
