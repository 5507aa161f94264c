"""Planners' tables: from files and frames to sheets of cells, to labelled entries, to arrays."""
