"""The checkpoint beside a result file: the finished steps of a solve that may be resumed."""

from __future__ import annotations

import hashlib
import json
import os
import time
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spokewise.base.errors import AuditError, InputError
from spokewise.base.files import pack, read_json, unpack, write_json

if TYPE_CHECKING:
    from spokewise.solving.context import Context

CHECKPOINT_FORMAT = "spokewise-checkpoint/1"

_UNTIED = "the roles of the inputs are not known"
"""A key among the saved steps. Release 0.1 saved the inputs' digests as a set, and so two files may have swapped."""


class Checkpoint:
    """Keeps a context's `saved` steps and `facts` in RESULT.checkpoint, for the recipe and data in `origin` only.

    The recipe is compared as it was written, without defaults, so that a release may add options.
    """

    def __init__(self, out: str | os.PathLike[str], origin: Mapping[str, Any], context: Context) -> None:
        self.path, self.context, self._due = Path(f"{os.fspath(out)}.checkpoint"), context, 0.0
        self.recipe = {key: value for key, value in origin["recipe"].items() if key != "executor"}
        self.roles = {key: source["sha256"] for key, source in origin["inputs"].items()}
        self._instance = origin.get("instance")

    @cached_property
    def data(self) -> str:
        """The digest of the inputs, and of any data held in memory."""
        data = [sorted(set(self.roles.values())), self._instance]
        return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()

    def load(self) -> bool:
        """Put the saved steps back, and say whether there were any."""
        if not self.path.exists():
            return False
        content = read_json(self.path, CHECKPOINT_FORMAT)
        same = content.get("data") == self.data and content.get("roles", self.roles) == self.roles
        if not same or content.get("recipe") != self.recipe:
            raise InputError("belongs to another recipe or to other data; leave out --resume to start anew", self.path)
        try:
            self.context.saved.update(unpack(content["saved"]))
            if "roles" in content:
                self.context.facts.update(unpack(content["facts"]))
            else:  # facts have no designs to price, so they are found again
                self.context.saved[_UNTIED] = True
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"is damaged: {error}", self.path) from None
        return True

    def write(self, now: bool = False) -> None:
        """Write the file, but not so often that it takes a tenth of the time. Unproven facts are left out."""
        began, context = time.monotonic(), self.context
        if context.saved and (now or began >= self._due) and not context.doubts:
            head = {"format": CHECKPOINT_FORMAT, "recipe": self.recipe, "data": self.data, "roles": self.roles}
            write_json(self.path, {**head, "saved": pack(context.saved), "facts": pack(context.facts)})
            self._due = began + 10 * (time.monotonic() - began)

    def discard(self) -> None:
        """Remove the file."""
        self.path.unlink(missing_ok=True)


def confirm_saved(context: Context, same: Callable[[], bool]) -> None:
    """Call this before using saved steps. `same` prices their designs again, and says whether the values hold.

    It is called only for a checkpoint whose digests do not show that the data is unchanged.
    """
    try:
        if _UNTIED not in context.saved or same():
            return
    except AuditError:
        pass
    cause = "the checkpoint's designs have other values on this data; leave this out to start anew"
    raise InputError(cause, place="--resume")
