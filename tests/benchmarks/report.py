"""What every benchmark shares: a row of the report, a timer and the command line."""

import argparse
import time
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """A ratio measured within one run, with its target (`at_least` or `at_most`) and its parts."""

    work: str
    ratio: float
    detail: str
    at_least: float | None = None
    at_most: float | None = None

    @property
    def met(self):
        return (self.at_least is None or self.ratio >= self.at_least) and (
            self.at_most is None or self.ratio <= self.at_most
        )

    def __str__(self):
        target = "none"
        if self.at_least is not None:
            target = f"at least {self.at_least:g}"
        if self.at_most is not None:
            target = f"at most {self.at_most:g}"
        verdict = "" if self.met else ", **missed**"
        return f"| {self.work} | {self.ratio:.3g} | {target}{verdict} | {self.detail} |"


def best_of(work, repeats=3):
    """The shortest wall time of `work()`, in seconds."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def show(rows):
    """Print rows as a Markdown table as they come, and return whether all met their targets."""
    print("| work | ratio | target | measured |\n| --- | --- | --- | --- |", flush=True)
    met = True
    for row in rows:
        print(row, flush=True)
        met &= row.met
    return met


def main(run):
    parser = argparse.ArgumentParser()
    parser.add_argument("--quick", action="store_true", help="small sizes; targets do not apply")
    quick = parser.parse_args().quick
    raise SystemExit(0 if show(run(quick)) or quick else 1)
