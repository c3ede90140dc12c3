from types import SimpleNamespace

import pytest

from hh4b_coffea.analysis.fit.simulated.net_signal import AbsorbedFractions
from hh4b_coffea.outputs.absorption_summary import absorption_warnings


def warnings_of(variables, absorbed):
    """Those of a study that uses these variables, and whose one fit has these absorbed shares and no limit."""
    fitted = SimpleNamespace(absorbed=absorbed, result=None)
    search = SimpleNamespace(methods={"fvt": fitted}, recommended="fvt", main="signal", signals={})
    return list(absorption_warnings(SimpleNamespace(search=search, config=SimpleNamespace(used_variables=variables))))


def test_variables_that_cost_most_of_the_signal_are_named():
    (warning,) = warnings_of(["third_btag", "met"], AbsorbedFractions(three_tag=0.62, sideband=0.05))
    assert "three-tag events hide 62% of it" in warning
    assert "must model third_btag, met," in warning


@pytest.mark.parametrize(
    ("variables", "absorbed"),
    [
        ([], AbsorbedFractions(three_tag=0.62, sideband=0.05)),
        (["met"], AbsorbedFractions(three_tag=0.45, sideband=0.3)),
        (["met"], None),
    ],
)
def test_variables_are_not_blamed_for_less_or_for_the_sideband(variables, absorbed):
    assert warnings_of(variables, absorbed) == []
