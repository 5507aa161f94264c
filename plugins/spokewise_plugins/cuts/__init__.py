"""Cut generators. Each public module here is one plugin."""

from spokewise import hookimpl, modules_of


@hookimpl
def spokewise_cuts() -> dict[str, str]:
    return modules_of(__name__)
