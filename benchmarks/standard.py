"""The standard set: every benchmark's default run, one after another. docs/benchmarks.md says what they need."""

import argparse
import subprocess
import sys
import time
from pathlib import Path

NAMES = (
    "median",
    "scale",
    "carrier",
    "two_stage",
    "generic",
    "uncertainty",
    "balanced",
    "covering",
    "profit_network",
    "profit_capacitated",
    "risk",
    "limits",
    "reading",
)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sppy-python", default=sys.executable, help="an interpreter that has mpi-sppy")
    parser.add_argument("--augmecon-python", default=sys.executable, help="an interpreter that has pyaugmecon")
    options, failed, began = parser.parse_args(), [], time.monotonic()
    flags = {
        "uncertainty": ["--sppy-python", options.sppy_python],
        "two_stage": ["--sppy-python", options.sppy_python],
        "covering": ["--augmecon-python", options.augmecon_python],
    }
    for name in NAMES:
        print(f"\n## {name}", flush=True)
        if subprocess.run([sys.executable, Path(__file__).with_name(f"{name}.py"), *flags.get(name, [])]).returncode:
            failed.append(name)
    print(f"\nThe set took {(time.monotonic() - began) / 60:.0f} minutes.")
    sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
