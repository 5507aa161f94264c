"""Make flows.csv and sites.csv from the npm package vega-datasets 3.3.1.

npm pack vega-datasets@3.3.1 && tar xzf vega-datasets-3.3.1.tgz
python derive.py package/data
"""

import csv
import sys
from collections import Counter
from pathlib import Path

AIRPORTS = 100


def read(path: Path) -> list[dict[str, str]]:
    with path.open(newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def write(name: str, rows: list[list[str]]) -> None:
    with Path(__file__).with_name(name).open("w", newline="", encoding="utf-8") as stream:
        csv.writer(stream, lineterminator="\n").writerows(rows)


def main(folder: Path) -> None:
    legs = read(folder / "flights-airport.csv")
    airports = {row["iata"]: row for row in read(folder / "airports.csv")}
    flights: Counter[str] = Counter()
    for leg in legs:
        flights[leg["origin"]] += int(leg["count"])
        flights[leg["destination"]] += int(leg["count"])
    busiest = [code for code, _ in flights.most_common(AIRPORTS)]

    columns = ["city", "state", "latitude", "longitude"]
    write("sites.csv", [["code", *columns], *([code, *(airports[code][c] for c in columns)] for code in busiest)])
    kept = [list(leg.values()) for leg in legs if leg["origin"] in busiest and leg["destination"] in busiest]
    write("flows.csv", [["origin", "destination", "flights"], *kept])


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
