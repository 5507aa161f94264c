"""The checkpoint beside a result file: the finished steps of a solve that may be resumed."""

from __future__ import annotations

import hashlib
import json
import os
import time
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spokewise.base.errors import InputError
from spokewise.base.files import pack, read_json, unpack, write_json

if TYPE_CHECKING:
    from spokewise.solving.context import Context

CHECKPOINT_FORMAT = "spokewise-checkpoint/1"


class Checkpoint:
    """Keeps a context's `saved` steps and `facts` in RESULT.checkpoint, for the recipe and data in `origin` only.

    The recipe is compared as it was written, without defaults, so that a release may add options.
    """

    def __init__(self, out: str | os.PathLike[str], origin: Mapping[str, Any], context: Context) -> None:
        self.path, self.context, self._due = Path(f"{os.fspath(out)}.checkpoint"), context, 0.0
        self.recipe = {key: value for key, value in origin["recipe"].items() if key != "executor"}
        data = [sorted({source["sha256"] for source in origin["inputs"].values()}), origin.get("instance")]
        self.data = hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()

    def load(self) -> bool:
        """Put the saved steps back, and say whether there were any."""
        if not self.path.exists():
            return False
        content = read_json(self.path, CHECKPOINT_FORMAT)
        if content.get("data") != self.data or content.get("recipe") != self.recipe:
            raise InputError("belongs to another recipe or to other data; leave out --resume to start anew", self.path)
        try:
            self.context.saved.update(unpack(content["saved"]))
            self.context.facts.update(unpack(content["facts"]))
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"is damaged: {error}", self.path) from None
        return True

    def write(self, now: bool = False) -> None:
        """Write the file, but not so often that it takes a tenth of the time. Unproven facts are left out."""
        began, context = time.monotonic(), self.context
        if context.saved and (now or began >= self._due) and not context.doubts:
            head = {"format": CHECKPOINT_FORMAT, "recipe": self.recipe, "data": self.data}
            write_json(self.path, {**head, "saved": pack(context.saved), "facts": pack(context.facts)})
            self._due = began + 10 * (time.monotonic() - began)

    def discard(self) -> None:
        """Remove the file."""
        self.path.unlink(missing_ok=True)
