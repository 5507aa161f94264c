"""Sample average approximation (SAA): solve several samples, choose a design, and price it on a fresh sample."""

from __future__ import annotations

import contextlib
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import attrs
import numpy as np

from spokewise import (
    INF,
    AuditError,
    Clock,
    Context,
    InputError,
    Outcome,
    Sampler,
    Stopped,
    Study,
    Table,
    Unstoppable,
    option,
)
from spokewise.running import recording
from spokewise_plugins.uncertainty import _estimates, _information
from spokewise_plugins.uncertainty._estimates import Estimate
from spokewise_plugins.uncertainty._reference import CHUNK, REFERENCE, Samples
from spokewise_plugins.uncertainty._replications import Replication, in_words, replicate, winners
from spokewise_plugins.uncertainty._scenarios import DEFAULT
from spokewise_plugins.uncertainty._statistics import LEAST_BATCHES, Spread, reference_for, statistics
from spokewise_plugins.uncertainty.expected import Expected


@attrs.frozen
class SampleAverage(Sampler):
    """Estimate the optimum from sampled scenarios, with 95% intervals for the chosen design and for the bound.

    Below, a hub in the north costs 4, or 30 one time in ten, and a hub in the south always costs 10.

    >>> from spokewise import Recipe, solve
    >>> usual, rare = {"probability": 0.9, "flow": [[10, 0], [0, 4]]}, {"probability": 0.1, "flow": [[10, 0], [0, 30]]}
    >>> data = {"names": ["North", "South"], "distance": [[0, 0.5], [0.5, 0]], "scenarios": [usual, rare]}
    >>> handler = {"use": "saa", "samples": 20, "replications": 3, "reference": 200}
    >>> result = solve(Recipe(data, {"use": "hub-median", "hubs": 1}, uncertainty=handler), workers=1)
    >>> result.status, result.hubs, round(result.exact_objective, 6)
    ('estimated', ['North'], 6.6)
    """

    name: ClassVar[str] = "saa"

    samples: int = option(50, help="Scenarios in each replication.", minimum=1, maximum=1e6)
    replications: int = option(10, help="Samples to solve. Their mean optimum is the bound.", minimum=2, maximum=1e5)
    reference: int = option(1000, help="Fresh scenarios on which the chosen design is priced.", minimum=2, maximum=1e8)
    selection: int | None = option(
        None, help="Scenarios on which the designs are compared. Default: a fifth of reference.", minimum=1, maximum=1e8
    )
    latin: bool = option(False, help="Draw Latin hypercubes, which narrows both intervals.")
    scenarios: str | None = option(None, help='A scenario list to draw from, if not "scenarios".')
    arrays: tuple[str, ...] | None = option(None, help="Sample only these random arrays, and take the rest exactly.")
    exact: bool = option(True, help="Compare the designs by their exact expected values, where those can be had.")
    reuse: bool = option(True, help="Start every replication from the cuts and designs of the first.")
    seconds: float | None = option(None, help="The most time for one replication.", minimum=0)
    vss: bool = option(False, help="Report what the design saves over the one for the mean data with no failures.")
    evpi: bool = option(False, help="Report what knowing the scenario in advance would save.")

    def __attrs_post_init__(self) -> None:
        if self.objective is not None:
            raise InputError("saa samples for every objective; give this to the handlers within it", place="objective")

    def _samples(self, study: Study, saved: Mapping[str, Any] | None = None) -> Samples:
        """The study's samples. The `saved` key of a result says how its reference sample was drawn."""
        samples = study.once(
            self, study.instance, lambda: Samples.of(study, self.scenarios, self.arrays, self.samples, self.latin)
        )
        batched = self.latin and samples.averaged and self.reference >= LEAST_BATCHES * CHUNK
        return attrs.evolve(samples, batched=batched if saved is None else saved.get("estimator") == "batches")

    def solve(self, study: Study, context: Context) -> Outcome:
        samples, design = self._samples(study), study.formulate(study.instance).design
        count = 1 if _fixed(study) else self.replications
        solving = attrs.evolve(context, clock=context.clock.share(0.7 if samples.averaged else 0.4))
        found = replicate(samples, count, self.seconds, self.reuse, solving)
        for one in found:
            if not one.designs:
                return Outcome(one.status, reason=one.reason, sign=one.sign)  # type: ignore[arg-type]
        if not found:
            context.clock.check()
            raise Stopped("no replication found a solution in its time")
        designs, wins = zip(*winners(found), strict=True)
        estimate, scores, chosen, more = self._choose(samples, found, designs, context)
        outcome, sign = estimate.outcome, estimate.outcome.sign
        rows = [
            {"design": in_words(x, design, study.instance.names), "wins": wins[k], "chosen": k in chosen}
            | ({"value": sign * scores[k]} if scores else {})
            for k, x in enumerate(designs)
        ]
        solved = [
            {"status": r.status, "objective": sign * r.value, "bound": sign * r.bound, "whole": r.whole} for r in found
        ]
        bound, fields = statistics(outcome.value, sign, estimate.spread, solved, count == 1)
        fields["saa"] = estimate.where | fields["saa"] | {"estimator": estimate.estimator, "replications": solved}
        fields["saa"] |= {"designs": rows, "exact": "exact_objective" in more}
        unfinished = sum(one.whole for one in found) < count or estimate.where["scenarios"] < self.reference
        for text in self._notes(samples, estimate, bound, "exact_objective" in more):
            context.emit("note", text=text)
        own = {"saa": estimate.where, "proven": False}
        front = outcome.front and tuple(
            Outcome("estimated", p.x, p.value, plans=p.plans, fields=own) for p in outcome.front
        )
        counts = Counter({"replications": len(found)})
        for one in found:
            counts.update(one.counts)
        return Outcome(
            "estimated",
            outcome.x,
            outcome.value,
            bound,
            plans=outcome.plans,
            counts=counts,
            fields=_carried(outcome.fields, found[0].fields)
            | fields
            | more
            | ({"unfinished": True} if unfinished else {}),
            reason="; ".join(self._reasons(estimate, found, count, context)),
            front=front,
            sign=sign,
        )

    def _choose(
        self, samples: Samples, found: Sequence[Replication], designs: Sequence[np.ndarray], context: Context
    ) -> tuple[Estimate, list[float], list[int], dict[str, Any]]:
        """The estimate, each design's loss where they were compared, the chosen ones, and further result keys."""
        choosing, exact, scores = attrs.evolve(context, clock=context.clock.share(0.3)), None, None
        with contextlib.suppress(Stopped):
            if self.exact and (exact := samples.exact(self.reference, choosing)):
                scores = _estimates.exact_losses(exact[1], designs, choosing)
        if scores:
            chosen = [int(np.argmin(scores))]
            more: dict[str, Any] = {"exact_objective": found[0].sign * min(scores)}
        else:
            size, more = self.selection or max(self.samples, self.reference // 5), {}
            chosen, scores = _estimates.select(samples, designs, size, found[0].front, choosing)
        x, asked = designs[chosen[0]], self.vss or self.evpi
        pricing = context.within(REFERENCE, clock=context.clock.share(0.5 if asked else 1.0))
        if samples.averaged:
            losses = self._reference_losses(samples, x, pricing)
            estimate = _estimates.mean_estimate(samples, x, losses, found[0].sign)
        else:
            estimate = _estimates.joint_estimate(samples, [designs[k] for k in chosen], self.reference, pricing)
        if estimate is None:
            own = next((one for one in found if np.array_equal(one.designs[0], x)), found[0])
            place = next(k for k, other in enumerate(designs) if np.array_equal(other, own.designs[0]))
            return _estimates.own_estimate(samples, own, context), scores, [place], more
        if asked:
            with contextlib.suppress(Stopped):
                more |= self._information(samples, estimate, exact[0] if exact and more else None, context)
        return estimate, scores, chosen, more

    def _reference_losses(self, samples: Samples, x: np.ndarray, context: Context) -> np.ndarray:
        """The design's loss in as many reference scenarios as there is time for.

        The result routes the first `samples` of them again after the time limit, so those are timed, and time is kept.
        """
        if (clock := context.clock).left == INF:
            return samples.losses(REFERENCE, self.reference, [x], context)[:, 0]
        began, shown = clock.elapsed, min(self.samples, self.reference)
        first = samples.losses(REFERENCE, shown, [x], attrs.evolve(context, clock=clock.share(0.4), workers=1))[:, 0]
        if len(first) < shown or shown == self.reference:
            return first
        rest = Clock.of(clock.left - 1.5 * (clock.elapsed - began), clock.elapsed)
        return max(
            first, samples.losses(REFERENCE, self.reference, [x], attrs.evolve(context, clock=rest))[:, 0], key=len
        )

    def _information(
        self, samples: Samples, estimate: Estimate, exact: Study | None, context: Context
    ) -> dict[str, Any]:
        """The VSS and the EVPI, for the first objective."""
        x, name = estimate.outcome.x, samples.study.names[0]
        assert x is not None
        context = attrs.evolve(context, facts=dict(context.facts), doubts=[])
        first = samples.on(samples.draw(REFERENCE, min(estimate.count, _information.EVPI_SAMPLE), context))
        inner = tuple(h for h in first.stack(name, context).handlers if getattr(h, "scenarios", None) != samples.key)
        mean = Expected(objective=name, scenarios=samples.key, merge=True, vss=self.vss, evpi=self.evpi)
        if exact:
            mean = attrs.evolve(mean, scenarios=self.scenarios or DEFAULT)
            return _information.worth_of_information(mean, attrs.evolve(exact, handlers=(mean,)), x, True, context)
        if not samples.averaged:
            whole = _estimates.whole_sample(samples, REFERENCE, estimate.count, context)
            alone = attrs.evolve(whole, handlers=(mean, *inner))
            return _information.worth_of_information(mean, alone, x, False, context)
        fields, within = {}, attrs.evolve(samples.study, handlers=inner)
        if self.vss:
            listed = samples.source.scenarios.get(samples.listed or DEFAULT, ())
            scenarios = first.instance.scenarios[samples.key] if samples.generated else listed
            plain, proven = _information.mean_design(within, name, scenarios, context)
            losses = samples.losses(REFERENCE, estimate.count, [x, x if plain is None else plain], context)
            own, other = np.delete(losses, [k for k in estimate.failed if k < len(losses)], 0).T
            if len(own) > 1:
                other = np.full(len(own), INF) if plain is None else other
                fields["vss"] = _information.sampled_vss(name, estimate.outcome.sign, own, other, proven)
        if self.evpi:
            cases = [case for k, case in enumerate(first.instance.cases(samples.key)) if k not in estimate.failed]
            rest = attrs.evolve(first, handlers=(mean, *inner))
            with contextlib.suppress(Stopped):
                fields["evpi"] = _information.evpi(rest, name, cases, x, estimate.outcome.value, True, context)
        return fields

    def _reasons(self, estimate: Estimate, found: Sequence[Replication], count: int, context: Context) -> list[str]:
        reasons, whole = ["interrupted"] * context.clock.interrupted, [one for one in found if one.whole]
        if len(whole) < count:
            reasons.append(f"{len(whole)} of {count} replications ended in time")
        if unproven := sum(one.status != "optimal" for one in whole):
            reasons.append(f"{unproven} of the replications gave a bound and no proof")
        if estimate.sample != REFERENCE:
            cause = "there was no time to price the design on" if context.clock.left < 1 else "the design fails on"
            reasons.append(
                f"{cause} the reference sample, so the objective is its optimistic value in {estimate.sample}"
            )
        elif estimate.count < self.reference:
            reasons.append(f"there was time for {estimate.count:,} of {self.reference:,} reference scenarios")
        if estimate.failed:
            share = f"{len(estimate.failed):,} of {estimate.count:,} reference scenarios"
            reasons.append(f"the design has no recourse in {share}, and the objective is the mean of the others")
        return reasons + [*context.doubts, *(doubt for one in found for doubt in one.doubts)][:1]

    def _notes(self, samples: Samples, estimate: Estimate, bound: float, exact: bool) -> list[str]:
        notes, alpha = [], max((cvar.alpha for cvar in samples.tails if cvar.weight), default=0)
        enough = reference_for(alpha, _estimates.SECTIONS if estimate.estimator == "sections" else 1)
        if alpha and estimate.estimator and estimate.count < enough:
            notes.append(
                f"The tail of the CVaR holds only {estimate.count * (1 - alpha):.3g} of the reference scenarios, so the"
                f" objective's interval may miss the true value. reference = {enough} would be enough."
            )
        if bound > estimate.outcome.value + 1e-9 * abs(bound):
            notes.append(
                "The bound is beyond the objective, and so the gap is negative. Both are estimates, and the design is"
                " as good as these samples can tell."
            )
        if samples.averaged and not exact and estimate.count > self.samples:
            notes.append(f"The parts, routes and chances are those of the first {self.samples} reference scenarios.")
        if any(hasattr(h, "recourse") and getattr(h, "scenarios", None) == samples.key for h in samples.handlers):
            notes.append("A worst case or regret grows with the sample, so its estimate does not bound the true value.")
        if self.latin and samples.generated:
            notes.append("The draws of the model's own generator are not stratified.")
        return notes

    def shown(self, study: Study, fields: Mapping[str, Any], context: Context) -> Study:
        """The exact study if there is one, the start of the reference sample for a mean, and otherwise all of it."""
        samples, where = self._samples(study, fields["saa"]), fields["saa"]
        if where.get("exact"):
            return attrs.evolve(study, handlers=(Expected(scenarios=self.scenarios or DEFAULT),))
        if not samples.averaged or where["sample"] != REFERENCE:
            return _estimates.whole_sample(samples, where["sample"], where["scenarios"], context)
        failed = set(where["without_recourse"])
        drawn = samples.draw(REFERENCE, min(where["scenarios"], self.samples + len(failed)), context)
        return samples.on([scenario for k, scenario in enumerate(drawn) if k not in failed][: self.samples])

    def recompute(self, study: Study, x: np.ndarray, fields: Mapping[str, Any], context: Context) -> float:
        return self._again(study, x, fields, context)[0]["objective"]

    def restate(self, study: Study, x: np.ndarray, fields: Mapping[str, Any], context: Context) -> Mapping[str, Any]:
        """The estimate and its spread from the reference sample, and the bound from the replications as listed."""
        (own, sign, spread), saved = self._again(study, x, fields, context), fields["saa"]
        where = {key: saved[key] for key in ("sample", "scenarios", "without_recourse")}
        rows = saved.get("replications")
        if not rows or (fields.get("unfinished") and "whole" not in rows[0]):  # it is not known which rows counted
            return own | {"saa": where}
        value = sign * own["objective"]
        bound, found = statistics(value, sign, spread or Spread.saved(fields, sign), rows, _fixed(study))
        if spread is None:
            del found["objective_interval"], found["saa"]["objective_error"]
        taken = {key: saved[key] for key in ("exact", "estimator") if key in saved}
        return own | found | {"bound": sign * bound, "saa": where | taken | found["saa"]}

    def _again(
        self, study: Study, x: np.ndarray, fields: Mapping[str, Any], context: Context
    ) -> tuple[dict[str, Any], int, Spread | None]:
        """The design's values as keys, their sign, and their spread unless finding that takes solves."""
        samples, where = self._samples(study, fields["saa"]), fields["saa"]
        context = attrs.evolve(context, clock=Unstoppable(), workers=1, executor={})
        shown = self.shown(study, fields, context)
        problem = shown.problem(context)
        goal, spread = shown.reported(problem, context), None
        value = recording.answer_in(fields, shown, problem, context).value(goal.loss)
        own = {"exact_objective": goal.sign * value} if where.get("exact") else {}
        if samples.averaged:
            losses = samples.losses(where["sample"], where["scenarios"], [x], context)[:, 0]
            if np.flatnonzero(losses == INF).tolist() != where["without_recourse"]:
                raise AuditError("the scenarios in which the design has no recourse are not those listed")
            value = float(losses[losses < INF].mean())
            spread = _estimates.mean_spread(samples, value, losses) if where["sample"] == REFERENCE else Spread()
        elif where.get("estimator") == "cvar":
            spread = _estimates.cvar_spread(samples, shown, x, value, context)
        return own | {"objective": goal.sign * value}, goal.sign, spread

    def summarise(self, fields: Mapping[str, Any]) -> list[Table]:
        found, rows = fields["saa"], []
        for word, key in (("chosen design", "objective"), ("bound", "bound")):
            rows.append([word, fields[key], found[f"{key}_error"], *fields[f"{key}_interval"]])
        rows.append(["gap", found["gap"], found["gap_error"], *found["gap_interval"]])
        rows += [["chosen design, exactly", fields["exact_objective"], None, None, None]] if found["exact"] else []
        note = f"{len(found['replications'])} replications of {self.samples} scenarios."
        if found["sample"] == REFERENCE:
            note += f" The design was priced on {found['scenarios']:,} others."
        designs = [[one["design"], one["wins"], one.get("value"), "chosen" * one["chosen"]] for one in found["designs"]]
        designs = [row for k, row in enumerate(designs) if k < 10 or row[3]]
        columns = ["design", "wins", "exact value" if found["exact"] else "value in the selection", ""]
        others = f"{len(found['designs']) - len(designs)} more won less often." * (len(designs) < len(found["designs"]))
        return [
            Table("Estimates", ["", "estimate", "standard error", "95% from", "to"], rows, note),
            Table("Designs that won a replication", columns, designs, others),
            *(_information.information_tables(fields) if self.vss or self.evpi else ()),
        ]


def _carried(own: Mapping[str, Any], replication: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of a multi-objective method, such as ideal and nadir, and the decomposer that solved the samples."""
    return {key: value for key, value in own.items() if key != "proven"} | {"method": replication.get("method")}


def _fixed(study: Study) -> bool:
    """Whether nothing of the design is left to choose."""
    design = study.formulate(study.instance).design
    design = study.model.restrict(study.instance, design, study.given) if study.given else design
    return not (design.lower < design.upper).any()
