"""Writing files so that a crash never leaves half of one, and arrays as JSON."""

from __future__ import annotations

import base64
import contextlib
import itertools
import json
import math
import os
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from spokewise.base.errors import InputError

LONGEST_LIST = 5000
"""Longer arrays are saved compressed."""


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a path to write to, which takes the place of `path` only once it is whole."""
    target = Path(path)
    special = target.exists() and not target.is_file()  # such as /dev/stdout
    target = target if special else Path(os.path.realpath(path))
    draft = target if special else target.with_name(f".{os.getpid()}.{target.name[-200:]}")
    try:
        yield draft
        if not special:
            with open(draft, "ab") as stream:
                os.fsync(stream.fileno())
            os.replace(draft, target)
    except OSError as error:
        raise _unwritable(path, error) from None
    finally:
        if not special:
            with contextlib.suppress(OSError):
                draft.unlink()


def check_writable(path: str | os.PathLike[str]) -> None:
    """Refuse a path that cannot be written, before any work is done for it."""
    target = Path(path)
    folder = Path(os.path.realpath(path)).parent
    if target.is_dir():
        raise InputError("cannot be written: it is a folder", path)
    if target.exists() and not os.access(target, os.W_OK):
        raise InputError("cannot be written: permission denied", path)
    if target.is_file() or not target.exists():
        probe = folder / f".{os.getpid()}.probe"
        try:
            probe.touch()
            probe.unlink()
            if target.exists():  # only opening it shows Windows' lock on a file that Excel has open
                os.close(os.open(target, os.O_WRONLY))
        except OSError as error:
            raise _unwritable(path, error) from None


def _unwritable(path: str | os.PathLike[str], error: OSError) -> InputError:
    held = isinstance(error, PermissionError) and os.access(path, os.W_OK) and os.access(Path(path).parent, os.W_OK)
    return InputError(
        f"cannot be written: {error.strerror}" + "; close it in any program that has it open" * held, path
    )


def check_distinct(paths: Mapping[str, str | os.PathLike[str] | None]) -> None:
    """Refuse two of these paths, given by what each is for, that are one file. A device may be shared."""
    named = {use: path for use, path in paths.items() if path and (os.path.isfile(path) or not os.path.exists(path))}
    for (use, path), (other_use, other) in itertools.combinations(named.items(), 2):
        linked = os.path.exists(path) and os.path.exists(other) and os.path.samefile(path, other)
        if linked or os.path.normcase(os.path.realpath(path)) == os.path.normcase(os.path.realpath(other)):
            raise InputError(f"is given for both {use} and {other_use}, and one would replace the other", other)


def write_json(path: str | os.PathLike[str], content: Mapping[str, Any]) -> None:
    """Write an object with one key on each line."""
    lines = (f" {json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in content.items())
    with replacing(path) as draft:
        draft.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def read_json(path: str | os.PathLike[str], format: str) -> dict[str, Any]:
    """Read an object whose "format" is the given one."""
    try:
        content = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", path) from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not valid JSON: {error}", path) from None
    if (found := content.get("format") if isinstance(content, dict) else None) != format:
        raise InputError(f'must be "{format}", not {found!r:.60}', path, "format")
    return content


def plain(value: Any) -> Any:
    """JSON data for people: arrays become lists, and numbers that are not finite become None."""
    if type(value) in (str, int, bool) or (type(value) is float and math.isfinite(value)):
        return value
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def pack(value: Any, longest: int = LONGEST_LIST) -> Any:
    """JSON data from which `unpack` restores arrays and infinite numbers exactly. Longer arrays are compressed.

    >>> unpack(pack({"a": np.array([1, 2]), "b": float("inf")}))
    {'a': array([1, 2]), 'b': inf}
    """
    if isinstance(value, np.ndarray):
        head = {"dtype": value.dtype.newbyteorder("<").str, "shape": list(value.shape)}
        if value.size <= longest and np.isfinite(value).all():
            return {**head, "values": value.ravel().tolist()}
        return {**head, "zlib": base64.b64encode(zlib.compress(value.astype(head["dtype"]).tobytes(), 1)).decode()}
    if isinstance(value, Mapping):
        return {str(key): pack(item, longest) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [pack(item, longest) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return {"$float": str(value)} if isinstance(value, float) and not math.isfinite(value) else value


def unpack(value: Any) -> Any:
    """The inverse of `pack`, with lists for tuples."""
    if isinstance(value, list):
        return [unpack(item) for item in value]
    if not isinstance(value, dict):
        return value
    if set(value) == {"$float"}:
        return float(value["$float"])
    if set(value) not in ({"dtype", "shape", "values"}, {"dtype", "shape", "zlib"}):
        return {key: unpack(item) for key, item in value.items()}
    if (dtype := np.dtype(value["dtype"])).kind not in "biuf":
        raise ValueError("an array does not hold numbers")
    if "values" in value:
        return np.array(value["values"], dtype).reshape(value["shape"])
    size = math.prod(value["shape"]) * dtype.itemsize
    try:
        content = zlib.decompressobj().decompress(base64.b64decode(value["zlib"]), size + 1)
    except zlib.error as error:
        raise ValueError(str(error)) from None
    return np.frombuffer(content, dtype).reshape(value["shape"]).copy()
