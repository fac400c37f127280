"""Run trials, and print each fault or refusal with its seed, then a table by family."""

import argparse
import concurrent.futures
import multiprocessing
import os
import sys

from tests.differential import trial
from tests.differential.families import FAMILIES


def say(text):
    sys.stdout.write(f"{text}\n")
    sys.stdout.flush()


def outcomes(seeds, jobs):
    if jobs == 1:
        yield from map(trial.run, seeds)
        return
    os.environ["MOR_THREADS"] = "1"
    with concurrent.futures.ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) as pool:
        yield from pool.map(trial.run, seeds)


def row(name, *cells):
    return f"{name:<18}" + "".join(f"{cell:>11}" for cell in cells)


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.differential", description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the seed to start from")
    parser.add_argument("--count", type=int, default=220, help="how many trials to run")
    parser.add_argument("--family", choices=FAMILIES, help="only the seeds of this family")
    parser.add_argument("--jobs", type=int, default=1, help="how many processes to use")
    options = parser.parse_args()
    done = []
    for outcome in outcomes(
        trial.seeds(options.count, options.first, options.family), options.jobs
    ):
        done.append(outcome)
        if outcome.faults or outcome.refusals:
            say(outcome)
    say("\n" + row("family", "trials", "refused", "not exact", "faults"))
    for name in (*FAMILIES, "all"):
        if group := [outcome for outcome in done if name in (outcome.family, "all")]:
            marks = [(bool(o.refusals), o.not_exact, bool(o.faults)) for o in group]
            say(row(name, len(group), *map(sum, zip(*marks))))
    return int(any(outcome.faults for outcome in done))


if __name__ == "__main__":
    sys.exit(main())
