import pytest

from support.sweep import check


@pytest.mark.parametrize("seed", [*range(28), 160])
def test_the_default_method_agrees_with_exhaustive_search(seed):
    assert check(seed) in ("optimal", "infeasible")
