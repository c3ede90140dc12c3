"""Top quarks taken out of the data, on events that are only places in the mass plane."""

from dataclasses import replace

import numpy as np
import pytest

from hh4b_coffea.analysis.processes import SimulatedProcess
from hh4b_coffea.analysis.subtraction.plane import multijet_plane
from hh4b_coffea.config.roles import BUILT_IN
from hh4b_coffea.config.selection import Selection
from hh4b_coffea.selection.regions import NO_REGION, MassRegions
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.work.resources import Resources


def sample(size, weight, seed, skim=np.inf):
    rng = np.random.default_rng(seed)
    masses = rng.uniform(30, 230, (2, size))
    masses = masses[:, np.hypot(*(masses - Selection().cr_centre)) < skim]
    masses = masses[:, np.argsort(MassRegions.of(Selection()).codes(*masses) == NO_REGION, kind="stable")]
    region, number = MassRegions.of(Selection()).codes(*masses), np.arange(masses.shape[1])
    values, jets = dict(zip(("m_lead", "m_subl"), masses, strict=True)), np.ones((len(number), 4, 4))
    whole = Sample(0 * number, number, region, np.full(len(number), weight), jets, values)
    return replace(whole.take(slice(np.count_nonzero(region))), plane=whole)


@pytest.mark.parametrize(
    ("data_skim", "ttbar_skim", "reach"),
    [(np.inf, np.inf, np.inf), (60, 60, np.inf), (60, np.inf, 60), (np.inf, 50, 50)],
)
def test_the_top_share_holds_where_data_and_simulation_are_skimmed_differently(data_skim, ttbar_skim, reach):
    samples = {
        "three_tag": sample(40_000, 1.0, 0, data_skim),
        "four_tag": sample(20_000, 1.0, 1, data_skim),
        "ttbar_three_tag": sample(40_000, 0.2, 2, ttbar_skim),
        "ttbar": sample(20_000, 0.1, 3, ttbar_skim),
    }
    ttbar = SimulatedProcess(BUILT_IN["ttbar"], samples["ttbar_three_tag"], samples["ttbar"])
    plane = multijet_plane(samples, [ttbar], Selection(), [""], None, Resources())
    assert plane.reach == pytest.approx([reach], abs=0.1)
    for side, share in ((plane.three_tag, 0.2), (plane.four_tag, 0.1)):
        np.testing.assert_allclose(1 - side.purity[side.usable], share, rtol=0.12)
        assert side.backgrounds["ttbar"].weight.sum() == pytest.approx(share * side.usable.sum(), rel=0.05)
