"""Tables 2, 4 and 8 of Rahmati and Neghabi, and their 40-node instances, with `direct` as the baseline on Table 4.

With --full, `direct` solves every row of Table 4, and the 40-node instances with small budgets get 600 s each.
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np
from harness import DATA, table, timed

import spokewise
from spokewise import Instance, Recipe, Registry, Result
from spokewise.data.loading import load_instance

# By discount: the printed values at the penalties 0, 0.5, 1, ...
TABLE_2 = {
    0.1: (48056.64, 49875.14, 51422.43, 52032.35, 52094.31),
    0.2: (51398.20, 53135.81, 54091.72, 54422.64, 54591.46, 54637.66),
    0.3: (54099.75, 55642.52, 56126.77, 56463.63, 56697.62, 56802.87, 56815.87),
    0.4: (56403.86, 57519.60, 57951.05, 58233.01, 58328.89),
    0.5: (58202.14, 58963.85, 59349.60, 59470.70, 59477.55),
    0.6: (59578.45, 60143.09, 60431.23),
    0.7: (60602.26, 61038.06),
    0.8: (61352.80, 61413.56, 61414.33),
}
# By discount: the printed values at each of the budget fractions.
FRACTIONS = (0.1, 0.2, 0.3, 0.4)
TABLE_4 = {
    0.2: (19959.49, 22523.11, 23832.85, 23991.99),
    0.3: (20122.68, 22705.59, 24291.27, 24376.89),
    0.4: (20298.14, 22877.02, 24514.49, 24720.00),
}
TABLE_8 = {
    0.2: (76981.98, 84193.55, 86849.14, 87151.28),
    0.3: (79288.66, 87837.22, 92096.68, 92283.65),
    0.4: (81381.25, 90817.85, 96052.08, 96749.42),
}
OURS = ["objective", "hubs", "status", "gap %", "seconds"]


def prepared(file: str, n: int) -> Instance:
    """The first nodes of an AP file without self-flows, and with fixed costs from the flow that each sends."""
    read = load_instance(Recipe({"file": str(DATA / "ap" / file), "first_nodes": n}, "balanced-hub"), {}, Registry())
    flow = read.arrays["flow"] * (1 - np.eye(n))
    arrays = {"flow": flow, "distance": read.arrays["distance"], "fixed_cost": 2000 * np.log10(flow.sum(1))}
    return Instance(read.names, arrays)


def solve(
    instance: Instance, discount: float, penalty: float, fraction: float, limit: float, **decomposer: Any
) -> tuple[Result, float]:
    """One row, without the further solves for the prices of balance and robustness."""
    model = {"use": "balanced-hub", "transfer": discount, "penalty": penalty, "compare": False}
    budget = {"use": "budget", "on": "distance", "deviation": 1.0, "gamma_fraction": fraction, "compare": False}
    recipe = Recipe(instance, model, uncertainty=[budget] * bool(fraction), decomposer=decomposer)
    return timed(lambda: spokewise.solve(recipe, time_limit=limit))


def cells(result: Result, seconds: float) -> list[Any]:
    return [result.objective, " ".join(result["hubs"]), result.status, round(100 * result["gap"], 2), seconds]


def against_direct(instance: Instance, full: bool) -> Iterator[list[Any]]:
    for row, (discount, values) in enumerate(TABLE_4.items()):
        for column, (fraction, printed) in enumerate(zip(FRACTIONS, values, strict=True)):
            result, seconds = solve(instance, discount, 5, fraction, 60)
            baseline: list[Any] = [None, None]
            if full or row == column:
                other, slow = solve(instance, discount, 5, fraction, 600 if full else 40, use="direct")
                if other.objective < result.objective * (1 - 2e-6):
                    raise SystemExit(f"direct found {other.objective}, which beats {result.objective}")
                baseline = [slow, "at least " * (other.status != "optimal") + f"{slow / seconds:.0f}"]
            yield [discount, fraction, printed, *cells(result, seconds), *baseline]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true")
    full = parser.parse_args().full
    ap10, ap20, ap40 = prepared("25.3", 10), prepared("25.3", 20), prepared("40.3", 40)
    solve(ap10, 0.2, 5, 0.3, 600)  # loads the kernels
    print("Table 2: AP20, deterministic")
    rows = ((a, k / 2, printed) for a, values in TABLE_2.items() for k, printed in enumerate(values))
    table(["α", "penalty", "paper", *OURS], ([a, pe, v, *cells(*solve(ap20, a, pe, 0, 60))] for a, pe, v in rows))
    print("\nTable 4: AP10, robust")
    table(["α", "fraction", "paper", *OURS, "direct, seconds", "ratio"], against_direct(ap10, full))
    print("\nTable 8: AP20, robust")
    rows = ((a, g, printed) for a, values in TABLE_8.items() for g, printed in zip(FRACTIONS, values, strict=True))
    table(["α", "fraction", "paper", *OURS], ([a, g, v, *cells(*solve(ap20, a, 5, g, 60))] for a, g, v in rows))
    print("\nAP40, robust")
    cases = [(a, g) for a in TABLE_8 for g in (FRACTIONS if full else FRACTIONS[2:])]
    table(["α", "fraction", *OURS], ([a, g, *cells(*solve(ap40, a, 5, g, 600 if full else 60))] for a, g in cases))


if __name__ == "__main__":
    main()
