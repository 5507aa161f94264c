"""The options and the progress display that commands share."""

from spokewise.cli.progress import showing_progress
from spokewise.cli.recipes import recipe_from, settings_option, time_limit_option, workers_option

__all__ = ["recipe_from", "settings_option", "showing_progress", "time_limit_option", "workers_option"]
