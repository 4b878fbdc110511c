"""Reading a table of a million rows against np.loadtxt, and a long schedule against a short one.

np.loadtxt is told the form. It gets the same rows with decimal points, and reads dates as
datetime64.
"""

import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
from report import Row, best_of, main

import fvhyst as fh


def tables(count):
    """For each form: the header, our rows, np.loadtxt's rows, and its dtype."""
    air = [f"{v:.2f}" for v in np.random.default_rng(0).normal(10, 8, count)]
    plain = "\n".join(f"{k / 10},{value}" for k, value in enumerate(air))
    stamps = np.datetime_as_string(np.datetime64("2021-01-01T00:00:00") + 60 * np.arange(count))
    dated = "\n".join(map(",".join, zip(stamps.tolist(), air, strict=True))).replace("T", " ")
    european = plain.replace(",", ";").replace(".", ",").replace("\n", "\r\n")
    yield "numbers", "time [h],air [°C]", plain, plain, float
    yield "decimal commas", "Zeit [h];Luft [°C]", european, plain, float
    yield "dates", "date,air [°C]", dated, dated, "M8[s],f8"


def reading(folder, form, header, rows, peer_rows, dtype):
    ours, theirs = Path(folder, "ours.csv"), Path(folder, "theirs.csv")
    ours.write_text(f"{header}\n{rows}", "utf-8")
    theirs.write_text(peer_rows, "utf-8")
    tracemalloc.start()
    air = fh.read_table(ours)[1]
    memory = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.array_equal(air, np.loadtxt(theirs, delimiter=",", usecols=1))
    peer = best_of(lambda: np.loadtxt(theirs, dtype, delimiter=","))
    own = best_of(lambda: fh.read_table(ours))
    detail = f"{own:.2f} s against {peer:.2f} s; {memory / 1e6:.0f} MB allocated at most"
    return Row(
        f"reading {air.size} rows of {form}, over `np.loadtxt`", own / peer, detail, at_most=3
    )


def look_up(count):
    """What one step asks of a periodic schedule, in seconds."""
    schedule = fh.Schedule(np.arange(count), np.sin(np.arange(count)), period=count)
    times = np.linspace(0, 3 * count, 10_000).tolist()
    steps = best_of(lambda: [(schedule(t), schedule.breakpoints(t, t + 2)) for t in times])
    return steps / len(times)


def run(quick: bool = False) -> list[Row]:
    count = 10_000 if quick else 1_000_000
    with tempfile.TemporaryDirectory() as folder:
        rows = [reading(folder, *table) for table in tables(count)]
    long, short = look_up(count), look_up(24)
    work = f"a periodic schedule's value and breakpoints: {count} points / 24"
    return [*rows, Row(work, long / short, f"{long * 1e6:.1f} and {short * 1e6:.1f} µs", at_most=2)]


if __name__ == "__main__":
    main(run)
