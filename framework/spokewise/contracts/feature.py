"""The Feature hook: optional parts of a model, whose keys stand in the recipe's `[model]` and `[data]` tables."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar

import attrs

from spokewise.base.errors import InputError, Refusal, suggest
from spokewise.base.options import configure, inline, option_fields
from spokewise.base.plugin import Plugin
from spokewise.contracts.model import Model
from spokewise.data.instance import Array, Instance

if TYPE_CHECKING:
    from spokewise.base.registry import Registry
    from spokewise.data.recipe import Recipe


class Feature(Plugin):
    """An optional part of a model. A family of models subclasses this, and says what its features may do.

    A recipe uses a feature by setting one of its options in `[model]`, or by naming an array in `[data]` or `[random]`.

    Attributes:
        arrays: the arrays that the feature reads.
    """

    arrays: ClassVar[Mapping[str, Array]] = {}


@attrs.frozen
class Extensible(Model):
    """A Model that takes features.

    Attributes:
        family: the class of the features that it takes.
        preset: the features that are always in use, and that do nothing without their data.
        refusals: for the options and arrays of other models or of features that have no meaning in it, why not.
        features: those that the recipe asks for.
    """

    family: ClassVar[type[Feature]] = Feature
    preset: ClassVar[tuple[type[Feature], ...]] = ()
    refusals: ClassVar[Mapping[str, str]] = {}

    features: tuple[Feature, ...] = inline()

    @property
    def all_features(self) -> tuple[Feature, ...]:
        """The preset's features and the recipe's."""
        asked = {type(feature) for feature in self.features}
        return (*(cls() for cls in self.preset if cls not in asked), *self.features)

    @property
    def reads(self) -> Mapping[str, Array]:
        return {name: array for part in self.all_features for name, array in part.arrays.items()} | dict(self.arrays)

    def refusal(self, key: str) -> str | None:
        """Why a feature's option or array has no meaning in this model, or None if it has one."""
        return self.refusals.get(key)


def make_model(recipe: Recipe, registry: Registry) -> Model:
    """The recipe's model, with the features that its keys ask for. A model's own keys and arrays come first."""
    table = recipe.model
    if not isinstance(table, Mapping) or not isinstance(table.get("use"), str):
        return registry.make("models", table, "model")
    cls = registry.get("models", table["use"], "model.use")
    if not issubclass(cls, Extensible):
        return registry.make("models", table, "model")
    offered, own = _offered(cls, registry), {"use", *option_fields(cls)}
    known = own.union(*map(option_fields, offered))
    for key in table.keys() - known:
        if cause := cls.refusals.get(key):
            raise Refusal(f"{cls.name} does not take {key}: {cause}", place=f"model.{key}")
        raise InputError(f"unknown option; {suggest(str(key), known)}", place=f"model.{key}")
    model = registry.make("models", {key: table[key] for key in table if key in own}, "model")
    if isinstance(recipe.data, Instance):
        named = {name for name in recipe.data.arrays if not model.refusal(name)}
    else:
        named = {name for name, value in recipe.data.items() if value is not None}
    for name in recipe.random.keys() & cls.refusals.keys() - model.reads.keys():
        raise Refusal(f"{model.name} does not take {name}: {cls.refusals[name]}", place=f"random.{name}")
    named |= {name for name in recipe.random if not model.refusal(name)}
    features, named = [], named - set(model.reads)
    for feature in offered:
        options = {key: table[key] for key in option_fields(feature) if key in table and key not in own}
        places = {key: f"model.{key}" for key in options} | {key: f"data.{key}" for key in named & set(feature.arrays)}
        for key, place in places.items():
            if cause := model.refusal(key):
                raise Refusal(f"{model.name} does not take {key}: {cause}", place=place)
        features += [configure(feature, options, "model")] if places else []
    return attrs.evolve(model, features=tuple(features)) if features else model


def declared_arrays(model: Model, registry: Registry) -> dict[str, Array]:
    """The arrays that a model reads, and those that a feature would read if `[data]` named them."""
    further: dict[str, Array] = {}
    if isinstance(model, Extensible):
        for feature in _offered(type(model), registry):
            further |= {name: a for name, a in feature.arrays.items() if a.on_request and not model.refusal(name)}
    return {**further, **model.reads}


def _offered(model: type[Extensible], registry: Registry) -> list[type[Feature]]:
    return [cls for cls in registry.all("features").values() if issubclass(cls, model.family)]
