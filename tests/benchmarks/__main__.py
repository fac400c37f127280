import argparse
import logging
import os
import platform
import warnings

from pymor.core.logger import set_log_levels

from tests.benchmarks import channels, dense, fits, netlists, sparse, structures
from tests.benchmarks.inductor import inductor
from tests.support import DATA

TABLES = {
    table.__name__: table
    for table in (
        dense.accuracy,
        dense.solvers,
        dense.irka,
        dense.slicot,
        fits.passive,
        channels.channels,
        channels.vector_fits,
        channels.planes,
        channels.circuit,
        fits.aircraft,
        sparse.rail,
        structures.solid,
        structures.forms,
        netlists.reading,
        netlists.mesh,
        sparse.growth,
        sparse.chain,
        sparse.cluster,
        inductor,
    )
}


def show(rows):
    titles = list(dict.fromkeys(title for row in rows for title in row))
    cells = [[row.get(title, "") for title in titles] for row in rows]
    for line in (titles, ["---"] * len(titles), *cells):
        texts = (f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in line)
        print("| " + " | ".join(texts) + " |", flush=True)


def main():
    parser = argparse.ArgumentParser(prog="make bench")
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=", ".join(TABLES))
    names = parser.parse_args().tables or list(TABLES)
    if unknown := set(names) - set(TABLES):
        parser.error(f"no table {', '.join(unknown)}; choose from {', '.join(TABLES)}")
    if not DATA.is_dir():
        parser.error(f"the benchmarks read the public models from {DATA}; set MORKIT_DATA")
    set_log_levels({"pymor": "ERROR"})
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in names:
        print(f"\n## {name}\n", flush=True)
        show(TABLES[name]())


if __name__ == "__main__":
    main()
