"""Set as published, each technique gives the published figures."""

import pytest

from benchmarks.figures import GROUPS


@pytest.mark.parametrize("group", GROUPS)
def test_the_published_figures_hold(group):
    figures = list(GROUPS[group]())
    assert figures
    assert [figure for figure in figures if not figure.holds] == []
