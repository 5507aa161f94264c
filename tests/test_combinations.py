import pytest

from support.combinations import MODELS, REGISTRY, sections, walk


def test_every_installed_model_is_walked():
    assert {section.partition(",")[0] for section in MODELS} == set(REGISTRY.all("models"))


@pytest.mark.matrix
@pytest.mark.parametrize("section", MODELS)
def test_each_combination_agrees_with_exhaustive_search_or_is_refused(section):
    written, faults = walk(section)
    assert not faults, "\n".join(faults)
    assert sections().get(section) == written, "run PYTHONPATH=tests python -m support.combinations"
