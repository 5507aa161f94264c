"""The long sweep of wide data: every model and handler, checked against exhaustive search in exact fractions."""

import argparse
import sys
import time
from collections import Counter, defaultdict
from pathlib import Path

from harness import table

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import wide

ENDS = ("proven", "proven by a fallback", "not proven", "false", "crashed")


def end_of(seed: int) -> tuple[str, str]:
    """How one instance ended, and why if it is not proven."""
    try:
        result = wide.check(seed)
    except AssertionError as error:
        return "false", str(error)
    except Exception as error:
        return "crashed", f"{type(error).__name__}: {error}"
    if result.status not in ("optimal", "infeasible"):
        return "not proven", result.reason
    return ENDS[bool(result.counts.get("fallbacks"))], ""


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=10_000, help="how many instances")
    parser.add_argument("--quick", action="store_const", const=200, dest="count", help="the same as --count 200")
    options, ends = parser.parse_args(), defaultdict(Counter)
    for seed in range(options.first, options.first + options.count):
        (end, why), model = end_of(seed), wide.MODELS[seed % len(wide.MODELS)].__name__.replace("_", " ")
        ends[model][end] += 1
        if why:
            case = wide.case_of(seed)
            setting = [case.handler.get("use"), (case.objectives or {}).get("use"), *case.decomposer.values()]
            print(f"seed {seed} ({', '.join(map(str, filter(None, [model, *setting])))}): {end}: {why}", flush=True)
    total = sum(ends.values(), Counter())
    rows = [*ends.items(), ("all", total)]
    table(["model", "instances", *ENDS], ([name, row.total(), *(row[end] for end in ENDS)] for name, row in rows))
    print(f"\nThe sweep took {time.process_time():.0f} s of CPU.")
    sys.exit(bool(total["false"] or total["crashed"] or total["not proven"] > 0.01 * options.count))
