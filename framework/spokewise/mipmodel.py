"""Models written in python-mip."""

from spokewise.modelling.mipmodel import MatrixBlock, MipModel, components, relaxable

__all__ = ["MatrixBlock", "MipModel", "components", "relaxable"]
