"""The easy way to write a Model: python-mip code for the design and for the recourse."""

from __future__ import annotations

from abc import abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import attrs
import numpy as np

from spokewise.base.table import Table
from spokewise.contracts.model import Model
from spokewise.modelling.transcript import Transcript
from spokewise.problem.block import Block, Recourse
from spokewise.problem.design import Design
from spokewise.problem.linear import INF, Linear, Rows
from spokewise.problem.problem import Objective, Problem
from spokewise.problem.terms import OnDesign, Output, Term

if TYPE_CHECKING:
    import mip

    from spokewise.contracts.answer import Answer
    from spokewise.data.instance import Instance


def relaxable(rows: mip.Constr | Iterable[mip.Constr]) -> None:
    """Mark rows, as `add_constr` returns them, that a Lagrangian method may price out."""
    for row in rows if isinstance(rows, Iterable) else [rows]:
        # A Constr has no public way to its model.
        row._Constr__model.solver.relaxable.add(row.idx)


@attrs.frozen(eq=False)
class MatrixBlock(Block):
    """A block that is nothing but its sparse program."""

    program: Recourse
    design_width: int

    @property
    def width(self) -> int:
        return self.design_width

    @property
    def parts(self) -> int:
        return 1 if self.program.part is None else int(self.program.part.max(initial=0)) + 1

    def recourse(self) -> Recourse:
        return self.program


class MipModel(Model):
    """A two-stage model in ordinary python-mip code. Write `design` and `recourse`; the matrix form is derived.

    Each of the two sets `m.objective` to its own share, and the shares are added. The recourse may be infeasible for
    some designs, and may have integer variables. If it falls into independent parts, each gets its own cuts.

    Attributes:
        costs: the arrays that enter nothing but the objectives, and those linearly. A budget may move them.
        hub_variables: the design's family with a variable for each node that is 1 at a hub, perhaps after a period
            axis. The result then has the key `hubs`, and the report a map. By default, a family "hub" or "hubs".
    """

    costs: ClassVar[tuple[str, ...]] = ()
    hub_variables: ClassVar[str | None] = None

    @abstractmethod
    def design(self, m: mip.Model, data: Instance) -> Mapping[str, Any]:
        """State what is chosen before the scenario is known. Return the variables by name: alone, listed or tensors.

        Lists of unequal length become one flat family.
        """

    @abstractmethod
    def recourse(self, m: mip.Model, data: Instance, design: Mapping[str, Any]) -> Mapping[str, Any] | None:
        """State what is chosen afterwards, given what `design` returned.

        It may return further objectives by name, each over any variables, and minimised unless in `mip.maximize`.
        The main one is named "cost" or, if it is maximised, "profit".
        """

    def formulate(self, instance: Instance) -> Problem:
        script = Transcript(f"model {self.name}")
        with script.naming_calls():
            families = self.design(script.model, instance)
        if not isinstance(families, Mapping) or not script.names:
            raise script.error('design must add variables and return them by name, such as {"open": x}')
        width, height, first = len(script.names), script.num_rows(), script.form(script.get_objective())
        script.costs, script.constant = {}, 0.0
        with script.naming_calls():
            further = self.recourse(script.model, instance, families) or {}
        if not isinstance(further, Mapping):
            raise script.error("recourse must return nothing, or further objectives by name")
        main, sign = Linear.combine([(1, first), (1, script.form(script.get_objective()))]), _sign(script.sense)
        forms = {"cost" if sign > 0 else "profit": (main, sign)}
        for name, expression in further.items():
            if name in forms:
                raise script.error(f'"{name}" is the name of the main objective')
            forms[name] = script.form(expression), _sign(getattr(expression, "sense", ""))

        lower, upper = np.array(script.lower, float), np.array(script.upper, float)
        if len(bad := np.flatnonzero(~((lower < INF) & (upper > -INF)))):
            raise script.error(f"{script.names[bad[0]]} has a bound that is not a number or is on the wrong side")
        integer, rows = np.array(script.kinds) != "C", script.rows()
        lower, upper = np.where(integer, np.ceil(lower - 1e-9), lower), np.where(integer, np.floor(upper + 1e-9), upper)
        later = _later(rows, width, height)
        groups = {name: _numbered(script, name, family, width) for name, family in families.items()}
        if self.hub_variables and np.shape(groups.get(self.hub_variables, ()))[-1:] != (instance.n,):
            raise script.error(
                f'hub_variables must name a family with a variable for each node, not "{self.hub_variables}"'
            )
        priority = np.array([script.priority.get(j, 0) for j in range(width)], np.int64)
        sides = lower[:width] + 0.0, upper[:width], integer[:width]
        design = Design(*sides, rows.take(np.flatnonzero(~later)), groups, np.full(width, -1), priority)

        rows = rows.take(np.flatnonzero(later))
        outputs = {name: _only(form, form.indices >= width, 0.0) for name, (form, _) in forms.items()}
        part = components(rows, width, len(lower) - width)
        recourse = Recourse(lower[width:], upper[width:], integer[width:], rows, outputs, part if part.any() else None)
        block, objectives = MatrixBlock(recourse, width), dict[str, Objective]()
        for name, (form, sign) in forms.items():
            term: Term = OnDesign(_only(form, form.indices < width, form.constant))
            if len(outputs[name].indices) or not objectives:
                term += Output(block, name)
            objectives[name] = Objective.minimise(term) if sign > 0 else Objective.maximise(term)
        return Problem(design, objectives)

    def row_names(self, instance: Instance) -> tuple[list[str], list[str]]:
        """The names that the code gives the design's rows and the recourse's, for when some of them conflict."""
        script = Transcript(f"model {self.name}")
        families = self.design(script.model, instance)
        width, height = len(script.names), script.num_rows()
        self.recourse(script.model, instance, families)
        names, later = (
            [script.constr_get_name(i) for i in range(script.num_rows())],
            _later(script.rows(), width, height),
        )
        return [names[i] for i in np.flatnonzero(~later)], [names[i] for i in np.flatnonzero(later)]

    def uncertain(self, instance: Instance, array: str) -> np.ndarray | None:
        return np.ones(instance.arrays[array].shape, bool) if array in self.costs and array in instance else None

    def describe(self, answer: Answer) -> Mapping[str, Any]:
        """`variables`, and `chosen`: the entries that are not 0, by node name along an axis as long as the nodes."""
        names, chosen, ragged = answer.instance.names, {}, self._ragged(answer.instance)
        for name in answer.problem.design.groups:
            values = np.atleast_1d(answer[name])
            axes = [names if size == len(names) else range(1, size + 1) for size in values.shape]
            labels = (", ".join(str(axis[k]) for axis, k in zip(axes, at, strict=True)) for at in np.argwhere(values))
            own = (ragged[name][k] for k in np.flatnonzero(values)) if name in ragged else labels
            chosen[name] = dict(zip(own, values[values != 0].tolist(), strict=True))
        return {**super().describe(answer), "chosen": chosen, **self._hubs(answer)}

    def _ragged(self, instance: Instance) -> dict[str, list[str]]:
        """For each family of lists of unequal length, where each variable stands in it."""
        families = self.design(Transcript(f"model {self.name}").model, instance)
        return {name: [", ".join(at) for at, _ in _leaves(one)] for name, one in families.items() if _is_ragged(one)}

    def _hubs(self, answer: Answer) -> dict[str, Any]:
        design, names = answer.problem.design, np.array(answer.instance.names, object)
        for name in [self.hub_variables] if self.hub_variables else ["hub", "hubs"]:
            if name in design.groups and design[name].shape[-1:] == names.shape and design[name].ndim <= 2:
                periods = [names[row > 0.5].tolist() for row in np.atleast_2d(answer[name])]
                return {"hubs": periods if design[name].ndim == 2 else periods[0]}
        return {}

    def summarise(self, fields: Mapping[str, Any]) -> list[Table]:
        rows = [[name, *entry] for name, entries in fields.get("chosen", {}).items() for entry in entries.items()]
        return [Table("Design", ["variable", "at", "value"], rows, "" if rows else "Every variable is 0.")]

    def details(self, answer: Answer) -> Mapping[str, Table]:
        """The recourse variables that are not 0, by their python-mip names. Under scenarios, their means."""
        means: Counter[str] = Counter()
        for case in answer.cases:
            script = Transcript(f"model {self.name}")
            self.recourse(script.model, case.instance, self.design(script.model, case.instance))
            for column, value in zip(case.plan["column"].tolist(), case.plan["value"].tolist(), strict=True):
                means[script.names[case.block.width + int(column)]] += case.probability * value
        return {"recourse": Table("Recourse", ["variable", "value"], [list(item) for item in means.items()])}


def components(rows: Rows, width: int, count: int) -> np.ndarray:
    """Number the sets into which the `count` columns from `width` on fall, where a row joins those that it holds.

    >>> components(Rows.of([[0, 1, 3], [0, 2, 4]]), 1, 5).tolist()
    [0, 1, 0, 1, 2]
    """
    own = rows.indices >= width
    column, owner, root = rows.indices[own] - width, rows.owner[own], np.arange(count)
    joined = owner[1:] == owner[:-1]
    a, b = column[1:][joined], column[:-1][joined]
    while (apart := root[a] != root[b]).any():
        a, b = root[a[apart]], root[b[apart]]
        np.minimum.at(root, np.maximum(a, b), np.minimum(a, b))
        while (root != root[root]).any():
            root = root[root]
    return np.unique(root, return_inverse=True)[1]


def _later(rows: Rows, width: int, height: int) -> np.ndarray:
    """Marks the block's rows. One that the recourse adds over design variables alone is among them, as it may vary."""
    return (np.arange(len(rows)) >= height) | (rows.row_sums(rows.indices >= width) > 0)


def _sign(sense: str) -> int:
    return -1 if sense == "MAX" else 1


def _only(form: Linear, kept: np.ndarray, constant: float) -> Linear:
    return Linear(form.indices[kept], form.values[kept], constant)


def _tensor(family: Any) -> np.ndarray:
    return np.array(list(family.values()) if isinstance(family, Mapping) else family, object)


def _is_ragged(family: Any) -> bool:
    try:
        return any(isinstance(one, list | tuple | Mapping | np.ndarray) for one in _tensor(family).ravel())
    except ValueError:
        return True


def _leaves(family: Any, at: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Each variable in nested lists and mappings, with the keys, or positions from 1, that lead to it."""
    if not isinstance(family, list | tuple | Mapping | np.ndarray):
        yield at, family
        return
    for key, one in family.items() if isinstance(family, Mapping) else enumerate(family, 1):
        yield from _leaves(one, (*at, str(key)))


def _numbered(script: Transcript, name: str, family: Any, width: int) -> np.ndarray:
    variables = np.array([one for _, one in _leaves(family)], object) if _is_ragged(family) else _tensor(family)
    columns = np.array(script.columns(variables.ravel()), np.int64).reshape(variables.shape)
    if (columns >= width).any():
        raise script.error(f'"{name}" holds a variable of the recourse')
    return columns
