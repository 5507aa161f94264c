"""The command `check`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from spokewise.commands import settings_option
from spokewise_plugins.commands._recipes import RecipeCommand, is_recipe, recipe_of

if TYPE_CHECKING:
    from spokewise import Instance, Recipe, Registry, Table


@click.command("check", cls=RecipeCommand)
@click.argument("file", metavar="[RECIPE.toml | DATA]", required=False)
@settings_option
@click.pass_obj
def check(registry: Registry, file: str | None, settings: tuple[str, ...], **flags: Any) -> None:
    """Say what the data holds and what looks wrong, without solving.

    The plugins of a recipe that do not come with Spokewise are held to their contracts, on a small extract of its data.
    """
    from spokewise import Study, show
    from spokewise.running import blaming, context_for

    recipe = recipe_of(registry, file, settings, flags)
    context = context_for(recipe, registry)
    with blaming(recipe):
        instance = Study.read(recipe, context)
        for name in {"flow", "distance", "fixed_cost"} & set(instance.arrays):
            instance.array(name, infinite=name == "distance")
        click.echo("\n\n".join(table.text() for table in _tables(instance)) + "\n")
        notes = instance.notes
        try:
            study = Study.of(recipe, context, instance) if is_recipe(file, registry) else None
            notes = study.instance.notes if study else notes
        finally:
            click.echo("\n".join(f"Note: {show(note)}" for note in notes) or "No warnings.")
        if study:
            study.formulate(study.instance)
            click.echo(f"The data fits the model {study.model.name}.")
            _check_plugins(recipe, registry)


def _check_plugins(recipe: Recipe, registry: Registry) -> None:
    from spokewise import PluginError, show

    if all(entry.origin == "spokewise" for entries in registry.entries.values() for entry in entries.values()):
        return
    from spokewise.testing import ContractError, check_recipe

    try:
        for line in check_recipe(recipe, registry):
            click.echo(show(line))
    except ContractError as error:
        raise PluginError(str(error)) from error


def _tables(instance: Instance) -> list[Table]:
    import numpy as np

    from spokewise import Table

    n, flow = instance.n, instance.arrays.get("flow")
    facts: list[list[Any]] = [["nodes", n], *([key, len(items)] for key, items in instance.scenarios.items())]
    facts += [[f"{key} in the file", value] for key, value in instance.hints.items() if not isinstance(value, list)]
    rows = [
        [name, " × ".join(map(str, values.shape)) or "1", values.min(), values.max()]
        for name, values in instance.arrays.items()
        if values.size
    ]
    labels = {kind: some for kinds in instance.axes.values() for kind, some in kinds.items()}
    labels |= {key: tuple(s.label for s in some) for key, some in instance.scenarios.items() if some and some[0].label}
    facts += [[f"{kind} labels", ", ".join(some[:8]) + ", ..." * (len(some) > 8)] for kind, some in labels.items()]
    tables = [Table("Arrays", ["array", "shape", "least", "most"], rows)]
    if flow is not None and flow.shape[-2:] == (n, n):
        flow = flow.reshape(-1, n, n).sum(0)
        sent, received = flow.sum(1), flow.sum(0)
        traffic = sent + received
        facts[1:1] = [["total flow", flow.sum()], ["pairs with flow", np.count_nonzero(flow)]]
        facts += [["sites without flow", idle]] if (idle := np.count_nonzero(traffic == 0)) else []
        busiest = [k for k in np.argsort(-traffic, kind="stable")[:5] if traffic[k]]
        rows = [[instance.names[k], sent[k], received[k], 100 * traffic[k] / traffic.sum()] for k in busiest]
        tables.append(Table("Busiest sites", ["site", "sent", "received", "share %"], rows))
    return [Table("Data", ["", ""], facts), *tables]
