"""Prints the lowest version that pyproject.toml allows of each dependency, as pip constraints."""

import sys
import tomllib
from pathlib import Path


def floors():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    groups = project["dependencies"], *project["optional-dependencies"].values()
    return [line.replace(">=", "==") for group in groups for line in group if ">=" in line]


if __name__ == "__main__":
    sys.stdout.write("\n".join([*floors(), ""]))
