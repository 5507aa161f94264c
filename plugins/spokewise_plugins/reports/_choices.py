"""The designs that a result holds, and the figures by which a planner judges each."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Literal

import attrs

from spokewise import Result, Subject, Table, Units, kind_of
from spokewise_plugins.reports._legs import Legs, legs_of, volumes_of
from spokewise_plugins.reports._networks import Network, networks_in

MONEY = ("cost", "profit", "transport_cost")
"""The objectives that the parts add up to. The last leaves out the parts in `FIXED`."""

FIXED = ("fixed_cost", "opening", "closing")
MEASURES = {
    "expected": "expected",
    "worst-case": "worst-case",
    "budget": "worst-case",
    "cvar": "risk-weighted",
    "regret": "worst regret in",
}


@attrs.frozen(eq=False, slots=False)
class Choice:
    """One design.

    Attributes:
        kind: "reassigned" is the baseline's hubs with the best assignment.
        fields: the keys that describe it.
        subject: the result that holds it.
    """

    key: str
    name: str
    kind: Literal["result", "point", "baseline", "reassigned", "alternative"]
    fields: Mapping[str, Any]
    subject: Subject

    @classmethod
    def of(cls, subject: Subject) -> Choice:
        """The result's own design, or the chosen point."""
        if subject.point:
            return cls(f"point-{subject.point}", f"Point {subject.point}", "point", subject.fields, subject)
        return cls("design", "Design", "result", subject.result, subject)

    @property
    def result(self) -> Result:
        """The result that holds it."""
        return self.subject.result

    @cached_property
    def units(self) -> Units:
        """The recipe's units."""
        return self.result.units

    @cached_property
    def networks(self) -> list[Network]:
        """One for each period."""
        return networks_in(self.fields, self.subject)

    @cached_property
    def details(self) -> Mapping[str, Table]:
        """The model's long tables. Only the result and its points have the routes that they take."""
        answer = self.subject.answer_of(self.fields)
        return answer.study.model.details(answer)

    @cached_property
    def legs(self) -> list[Legs]:
        """The lanes and spokes of each period."""
        study, volumes = None if self.subject.trouble else self.subject.study, self.fields.get("spokes")
        if study and self.networks and "recourse" in self.fields:
            answer = self.subject.answer_of(self.fields)
            volumes = volumes_of(answer, len(self.networks), vars(self).get("details"))
        return legs_of(self.networks, volumes, self.fields.get("parts", {}), study)

    @cached_property
    def goal(self) -> tuple[str, int]:
        """The name of what the result calls `objective`, and 1 if less of it is better or else -1."""
        if saved := self.result.get("goal") or self.fields.get("goal"):
            return saved["name"], 1 if saved["sense"] == "min" else -1
        values, own = self.result.get("objectives") or {}, self.result.get("objective")
        name = next((name for name, value in values.items() if math.isclose(value, own or 0.0)), "score")
        if self.subject.trouble or (values and name == "score"):
            return name if values else "objective", -1 if "revenue" in self.fields.get("parts", ()) else 1
        study = self.subject.study
        name = name if values else study.names[0]
        return name, study.formulate(study.instance).objectives[name].sign

    @cached_property
    def values(self) -> dict[str, float]:
        """Each objective in play. A weighted score is not among them."""
        name, listed = self.goal[0], dict(self.fields.get("objectives", {}))
        return (
            listed
            if listed and (name == "score" or self.result.get("front"))
            else listed | {name: self.fields["objective"]}
        )

    @cached_property
    def baseline(self) -> Choice | None:
        """The design with which this one is compared: the baseline or, if that cannot run, its hubs reassigned."""
        fields = self.result.get("baseline", {})
        if self.kind == "baseline" or fields.get("objective") is None:
            return None if self.kind in ("baseline", "reassigned") else self.reassigned
        return Choice(
            "baseline", "Baseline" + " as it runs" * ("reassigned" in fields), "baseline", fields, self.subject
        )

    @cached_property
    def reassigned(self) -> Choice | None:
        """The baseline's hubs with the best assignment, if the baseline has an allocation of its own."""
        fields = self.result.get("baseline", {}).get("reassigned", {})
        if fields.get("objective") is None:
            return None
        return Choice("reassigned", "Baseline's hubs, best assignment", "reassigned", fields, self.subject)

    @property
    def gain(self) -> float | None:
        """By how much the objective is better than the baseline's. Differences of round-off are 0."""
        if self.baseline is None:
            return None
        before, now = self.baseline.fields["objective"], self.fields["objective"]
        return 0.0 if math.isclose(before, now) else self.goal[1] * (before - now)

    @cached_property
    def money(self) -> tuple[str, float] | None:
        """The objective that the parts make up, and what they add up to."""
        parts = self.fields.get("parts") or {}
        if not parts:
            return None
        name = next((name for name in MONEY if name in self.values), "profit" if "revenue" in parts else "cost")
        spent = sum(
            v for part, v in parts.items() if part != "revenue" and not (name == "transport_cost" and part in FIXED)
        )
        return name, parts["revenue"] - spent if name == "profit" and "revenue" in parts else spent

    @property
    def carried(self) -> float:
        """The flow that is delivered, in all periods."""
        return sum(network.carried for network in self.networks)

    @property
    def per_unit(self) -> float | None:
        """The cost or the profit for each unit that is delivered. None if the model puts no price on transport."""
        moves = set(self.fields.get("parts") or ()) - set(FIXED)
        return self.money[1] / self.carried if self.money and moves and self.carried > 0 else None

    @cached_property
    def service(self) -> tuple[str, float] | None:
        """The share of the flow that is served as the model asks, and the word for that."""
        fields, periods = self.fields, [network.keys for network in self.networks]
        if "on_time_share" in self.times:
            return "on time", self.times["on_time_share"]
        if periods and all("covered_share" in keys for keys in periods):
            return "covered", sum(keys["covered_flow"] for keys in periods) / self.carried if self.carried else 1.0
        if "served_flow" in fields:
            return "served", fields["served_flow"] / 100
        if fields.get("served_share") is not None:
            return "served", fields["served_share"]
        if "unserved_flow" in fields and (total := self.carried + fields["unserved_flow"]):
            return "served", self.carried / total
        return None

    @cached_property
    def times(self) -> dict[str, float]:
        """The mean and the worst time over all periods, and the share that is on time, as far as the model has them."""
        periods = [(one.keys["service"], one.carried) for one in self.networks if one.keys.get("service")]
        if not periods:
            return {}
        found, total = {"worst_time": max(own["worst_time"] for own, _ in periods)}, sum(flow for _, flow in periods)
        for key in ("mean_time", "on_time_share"):
            if total > 0 and all(own.get(key) is not None for own, _ in periods):
                found[key] = sum(own[key] * flow for own, flow in periods) / total
        return found

    @property
    def emissions(self) -> float | None:
        """What is emitted in all periods, if the model counts that."""
        each = [one.keys["emissions"] for one in self.networks if "emissions" in one.keys]
        return self.fields.get("emissions", sum(each) if each else None)

    @cached_property
    def mean_distance(self) -> float | None:
        """How far a unit travels on average."""
        totals = [legs.sum("travel") for legs in self.legs]
        return None if None in totals or not self.carried > 0 else sum(filter(None, totals)) / self.carried

    def handlers(self, name: str) -> list[Mapping[str, Any]]:
        """The tables of the handlers that act on an objective."""
        listed = self.result.get("recipe", {}).get("uncertainty", ()) if name not in ("score", "objective") else ()
        return [table for table in listed if table.get("objective") in (None, name)]

    def measure(self, name: str) -> str:
        """An objective's name, with what the handlers make of it, as in "expected cost"."""
        uses = [table["use"] for table in self.handlers(name)]
        words = [MEASURES[use] for use in uses if use in MEASURES] or ["expected"] * ("saa" in uses)
        return " ".join([*dict.fromkeys(words), name.replace("_", " ")])

    def say(self, name: str, value: float) -> str:
        """A rounded value of an objective, with its unit."""
        return self.units.say(value, kind_of(name))


def choices_of(subject: Subject) -> tuple[list[Choice], str]:
    """Every design of a result or of a comparison, and the key of the one to begin with."""
    result = subject.result
    if "variants" in result:
        found = []
        for k, variant in enumerate(result["variants"], 1):
            inner = Subject(Result(variant["result"], result.file), subject.registry)
            for choice in choices_of(inner)[0] if inner.result.found else ():
                name = variant["name"] + f": {choice.name[0].lower()}{choice.name[1:]}" * (choice.kind != "result")
                found.append(attrs.evolve(choice, key=f"{k}-{choice.key}", name=name))
        return found, found[0].key
    front = enumerate(result.get("front") or (), 1)
    found = [Choice(f"point-{k}", f"Point {k}", "point", point, subject) for k, point in front]
    own = Choice("design", "Design", "result", result, subject)
    same = next((one for one in found if one.fields.get("objectives") == result.get("objectives")), own)
    found = (
        [own] * (same is own and result.found)
        + found
        + list({one.key: one for one in (own.baseline, own.reassigned) if one}.values())
    )
    for k, fields in enumerate(result.get("alternatives", ()), 1):
        if fields.get("hubs") != result.get("hubs"):
            found.append(Choice(f"alternative-{k}", f"Alternative {k}", "alternative", fields, subject))
    return found, f"point-{subject.point}" if subject.point else same.key if result.found or not found else found[0].key
