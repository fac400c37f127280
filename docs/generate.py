"""Write the plugin reference, the tutorials' output and the figures. Run by `make docs`."""

import argparse
from pathlib import Path

from generators import figure, plugins, tutorials

DOCS = Path(__file__).resolve().parent

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-figure", action="store_true", help="write the reference alone")
    arguments = parser.parse_args()
    (DOCS / "reference.md").write_text(plugins.page(), encoding="utf-8")
    if not arguments.no_figure:
        figure.draw(DOCS / "images" / "fom.png")
        for page in [DOCS.parent / "README.md", *sorted((DOCS / "tutorials").glob("*.md"))]:
            tutorials.refresh(page, DOCS / "images")
