"""The names of our channels and parameters, made from the user's to suit combine, pyhf and any file system."""

import re
from collections.abc import Iterable, Sequence

from hh4b_coffea.stats.model import SIGNAL_STATISTICS, prefixed

# The nuisance parameter of what the background model absorbs of a signal.
ABSORPTION = "signal_absorption"
# The factor of −1 by which the cards multiply the size of a signal's negative bins.
DEFICIT_SIGN = "deficit_sign"

_STRENGTH_PREFIX = "mu_"
_LONGEST_NAME = 110
# Words that mean something to pyhf, in a datacard, in combine's workspace or its HH model, or in ours.
_RESERVED = (
    *("lumi", "imax", "jmax", "kmax", "shapes", "bin", "observation", "process", "rate", "nuisance", "data_obs"),
    *("r", "mu", "MH", "ONE", "ZERO", "CMS_th1x", "CMS_channel", "CMS_fakeObs", "model_s", "model_b", "nuisancePdf"),
    *("kl", "kt", "CV", "C2V", "r_gghh", "r_qqhh", "r_vhh", "THU_HH"),
)
# combine makes names like these from those of the channels and the parameters.
_DERIVED = re.compile(r"^(prop_bin|pdf_bin|n_exp_|shapeSig_|shapeBkg_|systeff_)|_(In|Pdf)$")


def _with_safe_characters(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9_]+", "_", text)[:_LONGEST_NAME]


def _unused(stem: str, used: set[str]) -> str:
    """The stem itself, or else with the first number from 2 that frees it. ``used`` is in lower case."""
    name = stem
    number = 1
    while name.lower() in used:
        number += 1
        name = f"{stem}_{number}"
    return name


def safe_names(texts: Sequence[str], taken: Iterable[str] = ()) -> list[str]:
    """A name for each text, of letters, digits and underscores, that begins with a letter.

    No two differ by case alone, and none is ``taken``.
    """
    used = {name.lower() for name in taken}
    names = [_with_safe_characters(text) for text in texts]
    # Those that need no change choose first, so that they keep their names.
    order = sorted(range(len(texts)), key=lambda place: names[place] != texts[place])
    for place in order:
        stem = names[place] if names[place][:1].isalpha() else f"n{names[place]}"
        names[place] = _unused(stem, used)
        used.add(names[place].lower())
    return names


def parameter_names(texts: Sequence[str], taken: Iterable[str], prefix: str = "") -> list[str]:
    """Safe names for nuisance parameters, none of which means something else to pyhf or combine, or to this fit."""
    of_the_bins = prefixed(prefix, SIGNAL_STATISTICS)
    unlike_derived = [
        f"own_{text}_2" if _DERIVED.search(text) or text.startswith(of_the_bins) else text for text in texts
    ]
    return safe_names(unlike_derived, [*_RESERVED, *taken])


def normalisation_of(background: str) -> str:
    """The nuisance parameter of a simulated background's cross-section."""
    return f"{background}_normalisation"


def strength_of(signal: str) -> str:
    """The free parameter of a signal that is fitted beside the one of interest."""
    return f"{_STRENGTH_PREFIX}{signal}"


def signal_of(strength: str) -> str:
    """The signal that has this free parameter."""
    return strength.removeprefix(_STRENGTH_PREFIX)
