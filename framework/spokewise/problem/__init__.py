"""The Problem as plain data: sparse rows, the design, blocks, and the objective tree."""
