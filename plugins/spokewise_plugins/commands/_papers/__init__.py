"""The results tables of the five papers. `printed/PAPER-TABLE.csv` has each row's settings and printed figures."""

from spokewise_plugins.commands._papers import balanced, covering, profit, reliable, risk

PAPERS = {"balanced": balanced, "covering": covering, "profit": profit, "reliable": reliable, "risk": risk}
"""Each module has `SOURCE`, the paper's authors and title, and `TABLES`, by the paper's numbers."""
