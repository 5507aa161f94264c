"""What all plugins share: a name, and a way to say whether they fit."""

from __future__ import annotations

from typing import ClassVar

import attrs


class Plugin:
    """A frozen attrs class whose fields are its recipe options. The first line of its docstring describes it."""

    name: ClassVar[str]


@attrs.frozen
class Fit:
    """Whether a plugin can do a job, and how well. Where the recipe is silent, the highest rank above 0 is chosen.

    Specialists rank 100, tuned general methods 50, generic decomposition 20, the direct MILP 10 and exhaustive
    search 1. Rank 0 is for methods that work but prove nothing, which are used only on request.
    """

    rank: float = 0.0
    reason: str = ""

    @classmethod
    def no(cls, reason: str) -> Fit:
        """The plugin cannot do the job. `reason` says what is missing."""
        return cls(-1.0, reason)

    def __bool__(self) -> bool:
        return self.rank >= 0
