"""How the time and memory to read a table of shipments grow with its rows.

The baseline is the least that a script would do: the csv module, and a sum for each pair, with no checks.
Times are CPU seconds, the workbook's child process included. `--full` adds larger files.
"""

import csv
import random
import resource
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from harness import measured, table

SITES = 1000


def write(path: Path, rows: int) -> None:
    rng = random.Random(0)
    head = ["origin", "destination", "amount"]
    body = ([f"S{rng.randrange(SITES)}", f"S{rng.randrange(SITES)}", rng.randrange(10**7) / 100] for _ in range(rows))
    if path.suffix == ".xlsx":
        import xlsxwriter

        with xlsxwriter.Workbook(path, {"constant_memory": True}) as book:
            sheet = book.add_worksheet()
            sheet.write_row(0, 0, head)
            for k, row in enumerate(body, 1):
                sheet.write_row(k, 0, row)
    else:
        with path.open("w", newline="") as stream:
            csv.writer(stream).writerow(head)
            csv.writer(stream).writerows(body)


def cpu() -> float:
    return sum(sum(resource.getrusage(who)[:2]) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))


def read(contender: str, path: str) -> None:
    """Print the total flow and the CPU time."""
    from spokewise import Array, Recipe, Registry
    from spokewise.data.loading import load_instance

    registry, began = Registry(), cpu()
    if contender == "spokewise":
        total = load_instance(Recipe({"flows": path}), {"flow": Array(2)}, registry).arrays["flow"].sum()
    else:
        sums: dict[tuple[str, str], float] = defaultdict(float)
        with open(path, newline="") as stream:
            next(rows := csv.reader(stream))
            for origin, destination, amount in rows:
                sums[origin, destination] += float(amount)
        total = sum(sums.values())
    print(total, cpu() - began)


def run(contender: str, path: Path) -> tuple[float, float, float]:
    output, _, megabytes = measured([sys.executable, __file__, contender, path])
    total, seconds = map(float, output.split())
    return total, seconds, megabytes


def results(folder: Path, full: bool) -> Iterator[list[object]]:
    text = [125_000, 250_000, 500_000, 1_000_000] + [4_000_000] * full
    for suffix, sizes in ((".csv", text), (".xlsx", [125_000, 250_000] + [1_000_000] * full)):
        for rows in sizes:
            plain, path = folder / f"{rows}.csv", folder / f"{rows}{suffix}"
            write(path, rows)
            (total, seconds, megabytes), (expected, baseline, _) = run("spokewise", path), run("csv", plain)
            assert abs(total - expected) < 1e-9 * expected
            yield [suffix[1:], f"{rows:,}", seconds, 1e6 * seconds / rows, megabytes, seconds / baseline]


if __name__ == "__main__":
    if len(sys.argv) == 3:
        read(*sys.argv[1:])
    else:
        with tempfile.TemporaryDirectory() as scratch:
            columns = ["format", "rows", "seconds", "µs a row", "peak MB", "time ÷ bare csv loop"]
            table(columns, results(Path(scratch), "--full" in sys.argv))
