"""Where the shipped examples are."""

from __future__ import annotations

from pathlib import Path

from spokewise import InputError


def shipped() -> dict[str, Path]:
    """The examples inside the installed package, or else those of the checkout."""
    package = Path(__file__).resolve().parents[1]
    for root in (package / "examples", package.parents[1] / "examples"):
        if root.is_dir():
            return {folder.name: folder for folder in sorted(root.iterdir()) if any(folder.glob("*.toml"))}
    raise InputError("this installation has no examples")
