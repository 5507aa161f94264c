"""The checks of all the foreign plugins that a recipe uses, on a small extract of its data."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import attrs

from spokewise.base.blame import called
from spokewise.base.boundary import is_foreign
from spokewise.base.errors import InputError
from spokewise.base.options import to_table
from spokewise.base.registry import Registry, installed
from spokewise.contracts.cut_choice import CutChoice
from spokewise.contracts.study import Study
from spokewise.data.instance import Instance
from spokewise.data.recipe import Recipe
from spokewise.data.sampling import draw, with_sample
from spokewise.problem.extensive import size_of
from spokewise.problem.linear import INF
from spokewise.run.solve import as_recipe, context_for
from spokewise.solving.context import choose_decomposer
from spokewise.testing._cuts import check_cuts
from spokewise.testing._models import check_model
from spokewise.testing._reference import ContractError, Reference, Subject, checking, problem_of
from spokewise.testing._solving import check_decomposer
from spokewise.testing._studies import check_handler, check_objectives

_SIZES = (5, 7, 9)
"""The numbers of nodes to try, until the extract has a solution."""
_SCENARIOS = 3
_NAMING = ("candidates", "open", "closed", "existing", "rules")
"""Options of a model that name nodes."""
_LARGEST = 50_000
"""The most nonzeros in an extract's extensive form."""


@checking()
def check_recipe(recipe: Subject, registry: Registry | None = None) -> list[str]:
    """Check each plugin that a recipe uses and that does not come with Spokewise. Return a line about each.

    The checks run on the first few nodes and scenarios, without the recipe's given design and cases. Options of the
    model that name other nodes are dropped, and `hubs` is at most 2. A sampler gives way to a sample of three.
    """
    recipe, registry = as_recipe(recipe), registry or installed()
    if not _may_use_foreign(recipe, registry):
        return []
    if (extract := _extract(recipe, registry)) is None:
        return ["The plugins are not checked, as the first nodes of the data make no small problem with a solution."]
    lines, where = [], f"the first {extract.data.n} nodes" if extract.data.n else "the data"
    for plugin, check in _checks(extract, registry):
        try:
            check()
        except ContractError as error:
            raise ContractError(f"{called(plugin)} breaks its contract on {where}: {error}") from error
        lines.append(f"On {where}, {called(plugin)} keeps its contract.")
    return lines


def _may_use_foreign(recipe: Recipe, registry: Registry) -> bool:
    study = Study.of(recipe, context_for(recipe, registry))
    chosen_unasked = [cls for kind in ("decomposers", "cuts") for cls in registry.all(kind).values()]
    own = [study.model, *getattr(study.model, "features", ()), *study.handlers, study.objectives]
    return any(is_foreign(plugin) for plugin in [*chosen_unasked, *filter(None, own)])


def _checks(recipe: Recipe, registry: Registry) -> Iterator[tuple[object, Callable[[], Any]]]:
    """Each foreign plugin with its check. A plugin comes after those that it stands on."""
    study = Study.of(recipe, context := context_for(recipe, registry))
    plain = attrs.evolve(recipe, objectives={}, decomposer={"solver": context.solver})
    nominal = attrs.evolve(plain, uncertainty=())
    for part in filter(is_foreign, [study.model, *getattr(study.model, "features", ())]):
        yield part, partial(check_model, nominal, registry)
    for k, handler in reversed(list(enumerate(study.handlers))):
        if is_foreign(handler):
            within = attrs.evolve(plain, uncertainty=study.handlers[k + 1 :], objectives=recipe.objectives)
            yield handler, partial(check_handler, handler, within, registry)
    problem, context = problem_of(recipe, registry)
    decomposer = choose_decomposer(problem, context)
    if hasattr(decomposer, "cuts"):
        choice = CutChoice(decomposer.cuts or (), context)
        generators = {one.name: one for block in problem.directions for one in choice.chosen(block)}
        for one in filter(is_foreign, generators.values()):
            yield (
                one,
                partial(check_cuts, one, problem, registry, tight="nowhere" if len(generators) > 1 else "designs"),
            )
    if is_foreign(decomposer):
        yield decomposer, partial(check_decomposer, decomposer, problem, registry)
    if study.objectives and is_foreign(study.objectives):
        yield study.objectives, partial(check_objectives, study.objectives, recipe, registry)


def _extract(recipe: Recipe, registry: Registry) -> Recipe | None:
    """The first small recipe that has a solution. Data that cannot be cut by its nodes is tried whole."""
    whole = Study.read(recipe, context_for(recipe, registry))
    cuttable = isinstance(recipe.data, Mapping)
    for count in [*(count for count in _SIZES if cuttable and count < whole.n), whole.n]:
        try:
            cut = recipe.set("data.first_nodes", count) if count < whole.n else recipe
            instance = Study.read(cut, context_for(cut, registry)) if count < whole.n else whole
            small = _on(recipe, instance, count < whole.n, registry)
            study = Study.of(small, context_for(small, registry))
            if size_of(study.formulate(study.instance)) > _LARGEST:
                return None
            problem, context = problem_of(small, registry)
        except InputError:
            continue
        if Reference(problem, context.solver, 0).optimum < INF:
            return small
    return None


def _on(recipe: Recipe, instance: Instance, cut: bool, registry: Registry) -> Recipe:
    """The recipe on these nodes, with few scenarios."""
    model = to_table(recipe.model)
    if cut:
        model = {key: value for key, value in model.items() if key not in _NAMING}
        model |= {"hubs": 2} if type(model.get("hubs")) is int and model["hubs"] > 2 else {}
    for key, scenarios in instance.scenarios.items():
        likely = [one for one in scenarios if one.probability > 0][:_SCENARIOS]
        total = sum(one.probability for one in likely)
        instance = instance.with_scenarios(key, [attrs.evolve(s, probability=s.probability / total) for s in likely])
    small = Recipe(
        instance,
        model,
        random=recipe.random,
        uncertainty=recipe.uncertainty,
        objectives=recipe.objectives,
        decomposer=recipe.decomposer,
        seed=recipe.seed,
    )
    study = Study.of(small, context := context_for(small, registry))
    if not study.sampler or is_foreign(study.sampler):
        return small
    sampled = with_sample(instance, draw(study.model, study.instance, _SCENARIOS, context.rng("check")))
    return attrs.evolve(small, data=sampled, random={}, uncertainty=study.handlers[1:] or ("expected",))
