"""The Report hook: from a result to a file for people or for other programs."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import attrs

from spokewise.base.errors import AuditError, InputError, SpokewiseError
from spokewise.base.files import check_writable
from spokewise.base.plugin import Plugin
from spokewise.base.registry import Registry, installed
from spokewise.contracts.feature import make_model
from spokewise.contracts.study import Sampler
from spokewise.data.result import Result
from spokewise.run import recording
from spokewise.run.provenance import recipe_in

if TYPE_CHECKING:
    from spokewise.base.table import Table
    from spokewise.contracts.answer import Answer
    from spokewise.contracts.study import Study
    from spokewise.problem.problem import Problem
    from spokewise.solving.context import Context


@attrs.frozen(eq=False, slots=False)
class Subject:
    """A result to report on. Its data is read again only when `study`, `context` or `answer` is asked for.

    Attributes:
        point: the point of a front to show, counted from 1. None means the solution at the top of the result.
    """

    result: Result
    registry: Registry
    point: int | None = None

    def __attrs_post_init__(self) -> None:
        count = len(self.result.get("front") or ())
        if self.point is not None and not 1 <= self.point <= count:
            cause = f"must be from 1 to {count}" if count else "the result has no front"
            raise InputError(cause, self.result.file, "point")

    @property
    def fields(self) -> Mapping[str, Any]:
        """The keys of the result, or of the chosen point."""
        return self.result if self.point is None else self.result["front"][self.point - 1]

    @cached_property
    def _reopened(self) -> tuple[Study, Context] | SpokewiseError:
        from spokewise.run.verification import reopen

        try:
            return reopen(self.result, self.registry)
        except (InputError, AuditError) as error:
            return error

    @property
    def trouble(self) -> str | None:
        """Why `study` cannot be had, as when a data file has gone or changed. None if it can."""
        return str(self._reopened) if isinstance(self._reopened, SpokewiseError) else None

    def _both(self) -> tuple[Study, Context]:
        if isinstance(self._reopened, SpokewiseError):
            raise InputError(f"this needs the data that the result was made from: {self.trouble}")
        return self._reopened

    @property
    def study(self) -> Study:
        """The model, the instance and the handlers."""
        return self._both()[0]

    @property
    def context(self) -> Context:
        """A context with the result's facts."""
        return self._both()[1]

    @cached_property
    def answer(self) -> Answer:
        """The audited solution."""
        return self.answer_of(self.fields)

    def answer_of(self, fields: Mapping[str, Any]) -> Answer:
        """The audited solution of the result, or of any point of its front."""
        self.require_solution()
        return recording.answer_in(fields, *self._setting)

    @cached_property
    def _setting(self) -> tuple[Study, Problem, Context]:
        context = attrs.evolve(self.context, replay=True)
        return *recording.audited_setting(self.study, self.result, context), context

    def summary(self, fields: Mapping[str, Any]) -> list[Table]:
        """The short tables about one design, such as a point of the front. They need none of the data."""
        return [table for plugin in self._describers for table in plugin.summarise(fields)]

    @cached_property
    def _describers(self) -> list[Any]:
        recipe, make = recipe_in(self.result), self.registry.make
        handlers = (make("uncertainty", spec, "uncertainty") for spec in recipe.uncertainty or ())
        return [make_model(recipe, self.registry), *(one for one in handlers if not isinstance(one, Sampler))]

    def require_solution(self) -> None:
        """Refuse a result that holds no solution."""
        if not self.result.found:
            raise InputError(f'has the status "{self.result.status}", and no solution to write', self.result.file)

    def claim(self, path: Path) -> Path:
        """Refuse a path that cannot be written, or whose file the result depends on."""
        sources = [source["path"] for source in self.result.get("inputs", {}).values()]
        if path.exists() and not self.trouble:  # the inputs may have moved with the result
            sources += [source.path for source in self.study.instance.sources.values()]
        check_free(path, [*sources, *self.result.get("folders", {}).get("tables", ()), self.result.file])
        return path


class Report(Plugin, ABC):
    """Writes a result in some format. The file's suffix chooses the report, so keep its module quick to import.

    Attributes:
        suffixes: in lower case, with the dot.
        needs: the least that it can work from. A "result" may hold no solution, and a "recipe" has not been solved.
    """

    suffixes: ClassVar[tuple[str, ...]]
    needs: ClassVar[Literal["solution", "result", "recipe"]] = "solution"

    @abstractmethod
    def write(self, subject: Subject, path: Path) -> list[Path] | None:
        """Write `path` through `spokewise.files.replacing`. If other files take its place, claim and return those."""

    @classmethod
    def tables(cls, subject: Subject) -> Mapping[str, Table]:
        """The tables that it adds to `Result.frames`, by name."""
        return {}


def check_free(path: str | os.PathLike[str], inputs: list[str | None]) -> None:
    """Refuse a path that cannot be written, or that is one of these files."""
    check_writable(path)
    if os.path.exists(path) and any(name and os.path.exists(name) and os.path.samefile(name, path) for name in inputs):
        raise InputError("is one of the inputs, which would be replaced", path)


def report_for(path: str | os.PathLike[str], registry: Registry, options: Mapping[str, Any] | None = None) -> Report:
    """The report that the option `use` names, or else the first that takes the path's suffix."""
    table = dict(options or {})
    if "use" not in table:
        names: dict[str, str] = {}
        for name, cls in registry.all("reports").items():
            names = dict.fromkeys(cls.suffixes, name) | names
        if (suffix := Path(path).suffix.lower()) not in names:
            raise InputError(f"must end in one of {', '.join(sorted(names))}", path)
        table["use"] = names[suffix]
    return registry.make("reports", table, str(table["use"]))


def write_report(
    result: Result | str | os.PathLike[str],
    path: str | os.PathLike[str],
    *,
    point: int | None = None,
    registry: Registry | None = None,
    **options: Any,
) -> list[Path]:
    """Write a page, table, figure or model as the path's suffix says, and return the files. `options` are its own."""
    result = result if isinstance(result, Result) else Result.load(result)
    registry = registry or installed()
    report = report_for(path, registry, options)
    try:
        subject = Subject(result, registry, point)
        if report.needs == "solution":
            subject.require_solution()
        return report.write(subject, subject.claim(Path(path))) or [Path(path)]
    except (KeyError, TypeError, ValueError, IndexError, AttributeError, OverflowError) as error:
        if isinstance(error, SpokewiseError) or result.file is None:
            raise
        raise InputError(f"the result is damaged: {type(error).__name__}: {error}", result.file) from error
