"""What a Reader needs beside its contract: the limits on a file's size, and checks of names and numbers."""

from spokewise.data.cells import read_cells
from spokewise.data.instance import INSTANCE_FORMAT
from spokewise.data.loading import node_names, numbers
from spokewise.data.names import label, loose, positions
from spokewise.data.reader import MOST_ENTRIES, MOST_NODES, MOST_SCENARIOS, Cells, check_nodes
from spokewise.data.recipe import parse_value
from spokewise.data.scenarios import probabilities

__all__ = [
    "INSTANCE_FORMAT",
    "MOST_ENTRIES",
    "MOST_NODES",
    "MOST_SCENARIOS",
    "Cells",
    "check_nodes",
    "label",
    "loose",
    "node_names",
    "numbers",
    "parse_value",
    "positions",
    "probabilities",
    "read_cells",
]
