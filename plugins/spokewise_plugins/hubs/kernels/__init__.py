"""Compiled routines that the hub blocks, their cuts and their specialists share."""
