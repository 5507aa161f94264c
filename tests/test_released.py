"""What a release promises: its names and flags stay, and its files open."""

import inspect
import json
import shutil
from pathlib import Path

import click
import pytest

import spokewise
from spokewise import Result, cli, testing
from spokewise.options import option_fields
from spokewise.registry import KINDS, installed

FIXTURES = Path(__file__).parent / "fixtures"


def surface():
    """Each public name, with its arguments, members, options or flags."""
    found = {}
    for module in (spokewise, testing):
        for name in module.__all__:
            item, key = getattr(module, name), f"{module.__name__}.{name}"
            found[key] = list(inspect.signature(item).parameters) if inspect.isfunction(item) else []
            for member, value in vars(item).items() if inspect.isclass(item) else ():
                if not member.startswith("_") or (member == "__init__" and inspect.isfunction(value)):
                    function = getattr(value, "__func__", value)
                    found[f"{key}.{member}"] = (
                        list(inspect.signature(function).parameters) if inspect.isfunction(function) else []
                    )
    registry = installed()
    for kind in KINDS.keys() - {"commands"}:
        found |= {f"{kind} {name}": sorted(option_fields(cls)) for name, cls in registry.all(kind).items()}
    context = click.Context(cli._group, obj=registry)
    for name in cli._group.list_commands(context):
        found[f"command {name}"] = sorted(
            flag for one in cli._group.get_command(context, name).params for flag in one.opts
        )
    return found


def test_every_released_name_is_still_there():
    now = surface()
    for name, released in json.loads((FIXTURES / "public.json").read_text()).items():
        assert name in now
        if name.startswith("spokewise."):
            assert now[name][: len(released)] == released, name
        else:
            assert set(released) <= set(now[name]), name


@pytest.fixture
def saved(tmp_path, monkeypatch):
    shutil.copytree(FIXTURES / "format-1", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def test_a_saved_result_opens_verifies_and_is_found_again(saved):
    result = Result.load("result.json")
    assert spokewise.verify(result)
    again = spokewise.solve("recipe.toml", start=result)
    assert (again.hubs, again.objective) == (result.hubs, pytest.approx(result.objective))


def test_a_saved_checkpoint_is_resumed(saved):
    def solves(**options):
        labels = set()
        result = spokewise.solve("saa.toml", workers=1, listeners=[lambda _, f: labels.add(f["label"])], **options)
        return result, {label for label in labels if "replication" in label}

    (resumed, some), (whole, every) = solves(out="saa.json", resume=True), solves()
    assert some < every
    assert (resumed.objective, resumed.bound) == pytest.approx((whole.objective, whole.bound))
    assert not Path("saa.json.checkpoint").exists()
