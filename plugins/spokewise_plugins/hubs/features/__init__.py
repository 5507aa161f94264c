"""Hub features. Each public module here is one plugin."""

from spokewise import hookimpl, modules_of


@hookimpl
def spokewise_features() -> dict[str, str]:
    return modules_of(__name__)
