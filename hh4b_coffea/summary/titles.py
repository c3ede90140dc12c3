"""What a reader sees in place of the summary's keys for samples, methods and classifiers."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from hh4b_coffea.background.methods.catalogue import METHODS
from hh4b_coffea.config.couplings import MODES
from hh4b_coffea.config.wording import TagWording

_OF_SAMPLES = {
    "three_tag": "3b data",
    "four_tag": "4b data",
    "ttbar": "4b top pairs",
    "ttbar_three_tag": "3b top pairs",
    "signal": "Signal",
    "truth": "4b truth",
}
_TITLES = _OF_SAMPLES | {name: method.title for name, method in METHODS.items()}
_OF_CLASSIFIERS = {"fvt": "FvT", "svb": "SvB"}
# The sources of the error on μ. A simulated background's normalisation is one too.
SOURCE_TITLES = {
    "data": "Data statistics",
    "statistical": "Background statistics",
    "extrapolation": "Extrapolation",
    "method": "Method",
    "normalisation": "Floating normalisation",
    "simulation": "Simulation's systematics",
    "multijet": "Your systematics of the multijet",
    "signal_statistics": "Signal statistics",
    "absorption": "Absorbed signal",
    "signals": "The other signals' strengths",
}


@dataclass(frozen=True)
class Titles:
    """The title of each sample and method: ``titles["ot_fvt"]`` is OT-FvT. A user's own name is never reworded.

    ``labels`` are those that the config gives to samples.
    """

    wording: TagWording
    labels: dict[str, str] = field(default_factory=dict)

    def labelled(self, name: str) -> str:
        """A sample's label, or else its name as it is."""
        return self.labels.get(name, name)

    def __getitem__(self, name: str) -> str:
        if name in self.labels:
            return self.labels[name]
        if name in _TITLES:
            return self.wording.title(_TITLES[name])
        if name.endswith("_three_tag"):
            return self.wording.title("3b ") + name.removesuffix("_three_tag")
        return name


# For titles that name no tag count, as those of the fitted methods, and for text that is reworded as a whole.
NAMES = Titles(TagWording(low_tags=3))


def classifier_title(score: str) -> str:
    """The title of the classifier that gives this score: ``fvt``, ``svb`` or ``svb_<signal>``."""
    return _OF_CLASSIFIERS.get(score, f"SvB of {score.removeprefix('svb_')}")


def production_title(production: str, modes: Iterable[str]) -> str:
    """That of one production mode, or for "all" that of the sum of these ``modes``."""
    return " + ".join(MODES[mode].title for mode in modes if mode in MODES and production in (mode, "all"))
