"""Models written in python-mip."""
