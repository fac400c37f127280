"""Write the two references, and the README's figure. Run by `make docs`."""

import argparse
from pathlib import Path

from generators import figure, names, plugins

DOCS = Path(__file__).parent
PAGES = {"reference.md": plugins.page, "names.md": names.page}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-figure", action="store_true", help="write the pages alone")
    arguments = parser.parse_args()
    for name, page in PAGES.items():
        (DOCS / name).write_text(page(), encoding="utf-8")
    if not arguments.no_figure:
        figure.draw(DOCS / "images" / "fom.png")
