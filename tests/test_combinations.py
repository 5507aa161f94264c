import pytest

from support.combinations import MODELS, REGISTRY, half_of_the_handlers, sections, walk


def test_every_installed_model_is_walked():
    assert {section.partition(",")[0] for section in MODELS} == set(REGISTRY.all("models"))


@pytest.mark.matrix
@pytest.mark.parametrize("section", MODELS)
def test_each_combination_agrees_with_exhaustive_search_or_is_refused(section, request):
    handlers = half_of_the_handlers(section) if request.config.getoption("--half") else None
    written, faults = walk(section, handlers)
    assert not faults, "\n".join(faults)
    lines = sections()[section].splitlines()
    names = None if handlers is None else tuple(f"| {handler or 'none'} |" for handler in handlers)
    expected = lines[:4] + [line for line in lines[4:] if names is None or line.startswith(names)]
    assert written.splitlines() == expected, "run PYTHONPATH=tests python -m support.combinations"
