"""Reports. Each public module here is one plugin."""

from spokewise import hookimpl, modules_of


@hookimpl
def spokewise_reports() -> dict[str, str]:
    return modules_of(__name__)
