"""Running a page's code, and writing what it prints and draws back into the manual."""

import contextlib
import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```\n(?:\n```console\n(.*?)^```\n)?", re.M | re.S)
"""Code, and perhaps what it prints."""


def run(text):
    """For each block of code, its match and what it prints, in the current folder."""
    names = {"__name__": "manual"}
    paths = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    for match in BLOCK.finditer(text):
        if match[1] == "python":
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(compile(match[2], "manual", "exec"), names)
            yield match, printed.getvalue()
        else:
            pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
            env = os.environ | {"PATH": paths}
            done = subprocess.run(["sh", "-ec", match[2]], text=True, env=env, **pipes)
            if done.returncode:
                raise RuntimeError(f"{match[2]}\n{done.stdout}")
            yield match, done.stdout


def refresh(page, images):
    """Only blocks that show their output get it, and only pictures that the page shows are kept."""
    text = page.read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for match, printed in reversed(list(run(text))):
            if match[3] is not None:
                text = text[: match.start(3)] + printed + text[match.end(3) :]
        for picture in Path().glob("*.png"):
            if f"images/{picture.name}" in text:
                shutil.copy(picture, images)
    page.write_text(text, encoding="utf-8")
