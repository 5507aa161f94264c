"""The example package, for tests that need a model without hubs. It need not be installed.

spokewise.solve(Recipe(generate(5, 8, seed=1), "facility"), registry=facility_registry())
"""

import sys
from pathlib import Path

from spokewise.registry import installed

SOURCE = Path(__file__).parents[2] / "examples" / "facility" / "src"
PLUGIN = SOURCE / "spokewise_facility" / "__init__.py"
"""For `--plugin`, with SOURCE on PYTHONPATH."""

if str(SOURCE) not in sys.path:
    sys.path.append(str(SOURCE))

from spokewise_facility.instances import generate  # noqa: E402

__all__ = ["PLUGIN", "SOURCE", "facility_registry", "generate"]


def facility_registry():
    """The installed plugins, and the model "facility" and the cuts "site-value". It survives pickling."""
    return installed([str(PLUGIN)])
