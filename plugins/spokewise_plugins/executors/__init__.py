"""Executors. Each public module here is one plugin."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

from spokewise import hookimpl, modules_of

if TYPE_CHECKING:
    from spokewise import Flag


@hookimpl
def spokewise_executors() -> dict[str, str]:
    return modules_of(__name__)


@hookimpl
def spokewise_flags() -> list[Flag]:
    from spokewise import Flag

    def configure_dask(address: str) -> None:
        os.environ["DASK_SCHEDULER_ADDRESS"] = address

    return [
        Flag("--executor", "NAME", "Where independent solves run: local or dask.", key="executor.use"),
        Flag(
            "--scheduler",
            "ADDRESS",
            "Run independent solves on the Dask cluster with this scheduler.",
            implies={"executor.use": "dask"},
            before=configure_dask,
        ),
    ]
