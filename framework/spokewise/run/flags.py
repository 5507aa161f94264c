"""Flags that plugins add to the built-in commands."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import attrs

if TYPE_CHECKING:
    from spokewise.contracts.study import Study
    from spokewise.data.result import Result
    from spokewise.solving.context import Context


@attrs.frozen(eq=False)
class Flag:
    """A flag that a plugin adds to `solve`, `evaluate` or both.

    Attributes:
        key: the recipe key that the flag sets, if any.
        text: whether the value is taken as it stands, and not as TOML.
        implies: recipe keys that it sets unless they are set.
        before: called with the value before solving, to refuse a bad one.
        check: called with the value, the study and the context once the data is read, to refuse a bad value.
        after: called with the value, the result and the context. It may return a result to use instead.
        order: flags of lower order have their `after` called first.
        writes: whether the value is the path of a file to write, which no other output may then have. Such a flag may
            be repeated.
    """

    name: str
    metavar: str
    help: str
    commands: tuple[str, ...] = ("solve", "evaluate")
    key: str | None = None
    text: bool = True
    implies: Mapping[str, Any] = attrs.field(factory=dict)
    before: Callable[[str], None] | None = None
    after: Callable[[str, Result, Context], Result | None] | None = None
    order: int = 0
    check: Callable[[str, Study, Context], None] | None = None
    writes: bool = False
