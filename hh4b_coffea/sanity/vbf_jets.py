"""Samples whose files were skimmed of the soft or forward jets that others have."""

from collections.abc import Iterator

import numpy as np

from hh4b_coffea.config.schema import Config
from hh4b_coffea.selection.sample import Sample

_FEWEST_EVENTS = 200  # With such a jet, for a sample's reach to be known.
_NOTABLE_SHARE = 0.1


def _reach_warnings(name: str, sample: Sample, data: Sample) -> Iterator[str]:
    """If a notable share of either one's jets lie where the other has none."""
    # Each is larger for a jet that a skim would sooner drop.
    for words, variable, sign in (("beyond |η| = {:.1f}", "abs_eta_j", 1), ("under {:.0f} GeV", "pt_j1", -1)):
        by_sample = {name: sample.values[variable], "the three-tag data": data.values[variable]}
        reaches = {title: sign * values[values > 0] for title, values in by_sample.items()}
        if min(map(len, reaches.values())) < _FEWEST_EVENTS:
            continue
        narrow, wide = sorted(reaches, key=lambda title: reaches[title].max())
        edge = reaches[narrow].max()
        if np.mean(reaches[wide] > edge) > _NOTABLE_SHARE:
            yield (
                f"There are VBF jets {words.format(abs(edge))} in {wide}, but none in {narrow}, which may have been "
                "skimmed of them. SvB would learn that difference. Set selection.vbf to what every file has."
            )
            return


def vbf_jet_warnings(samples: dict[str, Sample], config: Config) -> Iterator[str]:
    """For the first simulated sample whose VBF jets reach further than the data's, or less far."""
    if not config.selection.vbf:
        return
    for name in (*config.names_of("signal"), *config.names_of("background")):
        if warnings := list(_reach_warnings(name, samples[name], samples["three_tag"])):
            yield from warnings
            return
