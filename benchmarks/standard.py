"""The standard set: every benchmark's default run, one after another. docs/benchmarks.md says what they need."""

import subprocess
import sys
from pathlib import Path

NAMES = (
    "median",
    "generic",
    "uncertainty",
    "balanced",
    "covering",
    "profit_network",
    "profit_capacitated",
    "risk",
    "reading",
)

if __name__ == "__main__":
    failed = []
    for name in NAMES:
        print(f"\n## {name}", flush=True)
        if subprocess.run([sys.executable, Path(__file__).with_name(f"{name}.py")]).returncode:
            failed.append(name)
    sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
