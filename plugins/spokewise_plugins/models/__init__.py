"""Models. Each public module here is one plugin."""

from spokewise import Flag, hookimpl, modules_of


@hookimpl
def spokewise_models() -> dict[str, str]:
    return modules_of(__name__)


@hookimpl
def spokewise_flags() -> list[Flag]:
    default = {"model.use": "hub-median"}
    given = "The hubs to price. Separate periods with a semicolon."
    allocation = "A table of sites and their hubs, to price as it stands."
    return [
        Flag("--hubs", "N", "How many hubs to open.", ("solve",), "model.hubs", text=False, implies=default),
        Flag("--hubs", "A,B,C", given, ("evaluate",), "given.hubs", implies=default),
        Flag("--allocation", "FILE", allocation, ("evaluate",), "given.allocation", implies=default),
    ]
