"""Stochastic programs in SMPS format, and plain MPS and LP files."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import ClassVar

import attrs

from spokewise import DataFile, InputError, Inputs, Instance, Reader, option

SUFFIXES = {"time_file": (".tim", ".time"), "stoch_file": (".sto", ".stoch", ".stoc")}


@attrs.frozen
class Smps(Reader):
    """A two-stage program: an SMPS core with its time and stoch files, or an MPS or LP file with `first_stage`."""

    name: ClassVar[str] = "smps"
    models: ClassVar[Mapping[str, str]] = dict.fromkeys((".cor", ".core", ".mps", ".lp"), "two-stage")

    time_file: str | os.PathLike | None = option(
        None, help="The SMPS time file. Default: beside the core, with its stem."
    )
    stoch_file: str | os.PathLike | None = option(
        None, help="The SMPS stoch file. Default: beside the core, with its stem."
    )
    first_stage: tuple[str, ...] = option(
        (), help='In place of a time file: the first-stage variables, by name or by a pattern such as "open*".'
    )

    def recognises(self, file: DataFile) -> float:
        if Path(file.path).suffix.lower() in self.models:
            return 1.0
        return 1.0 * bool(re.search(rb"^ROWS\s+[NELG][ \t]", file.content[:20_000], re.MULTILINE))

    def read(self, file: DataFile, inputs: Inputs) -> Instance:
        from spokewise_plugins.readers.smps import assembly, core, lp_format, periods, stoch

        stated = lp_format.read_lp(file) if file.path.lower().endswith(".lp") else core.Core.read(file)
        if self.first_stage and self.time_file:
            raise InputError("give either this or time_file, not both", place="data.first_stage")
        if self.first_stage:
            stages = periods.by_names(self.first_stage, stated)
        elif time := self._beside(file, "time_file", inputs):
            stages = periods.read_time(time, stated)
        else:
            raise file.error(
                f"there is no {Path(file.path).stem}.tim beside it; set data.time_file or data.first_stage"
            )
        source = self._beside(file, "stoch_file", inputs)
        if source is None and not self.first_stage and Path(file.path).suffix.lower() in (".cor", ".core"):
            raise file.error(f"there is no {Path(file.path).stem}.sto beside it; set data.stoch_file")
        random = stoch.Stoch(source, stated) if source else None
        if random and self.first_stage:  # a row over the first stage alone is in the second if it is random
            stages[1][[i for group in random.groups.values() for _, i, _ in group.lines if i >= 0]] = True
        instance = assembly.assemble(stated, *stages, random).instance()
        return attrs.evolve(instance, notes=(*stated.notes[:3], *(random.notes if random else ())))

    def _beside(self, core: DataFile, key: str, inputs: Inputs) -> DataFile | None:
        """The file that a key names, or else the one with the core's stem."""
        usual = (Path(core.path).with_suffix(one) for suffix in SUFFIXES[key] for one in (suffix, suffix.upper()))
        path = getattr(self, key) or next(filter(os.path.isfile, usual), None)
        return None if path is None else inputs.open(key, path)
