"""What a command or an executor needs to run recipes and to reopen results."""

from spokewise.base.clock import catching_signals, interrupt
from spokewise.data.cases import BASE, cases_of, resolved
from spokewise.data.cells import table_files
from spokewise.run import recording
from spokewise.run.checkpoint import confirm_saved
from spokewise.run.diagnosis import diagnosis
from spokewise.run.provenance import provenance, recipe_in
from spokewise.run.reporting import check_free, report_for
from spokewise.run.solve import Listener, Run, blaming, context_for
from spokewise.run.tables import notebook_page
from spokewise.run.verification import reopen
from spokewise.solving.context import EVENTS

__all__ = [
    "BASE",
    "EVENTS",
    "Listener",
    "Run",
    "blaming",
    "cases_of",
    "catching_signals",
    "check_free",
    "confirm_saved",
    "context_for",
    "diagnosis",
    "interrupt",
    "notebook_page",
    "provenance",
    "recipe_in",
    "recording",
    "reopen",
    "report_for",
    "resolved",
    "table_files",
]
