"""Compiled routines that blocks, cuts and searches share."""
