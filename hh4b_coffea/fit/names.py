"""Names that combine, pyhf and any file system accept, made from the user's."""

import re
from collections.abc import Iterable, Sequence

_LONGEST = 110
# Words that mean something in a datacard, in combine's workspace or its HH model, or in ours.
RESERVED = (
    *("imax", "jmax", "kmax", "shapes", "bin", "observation", "process", "rate", "nuisance", "data_obs"),
    *("r", "mu", "MH", "kl", "kt", "CV", "C2V", "r_gghh", "r_qqhh", "ONE", "ZERO", "CMS_th1x", "CMS_channel"),
)


def safe_names(texts: Sequence[str], taken: Iterable[str] = ()) -> list[str]:
    """Letters, digits and underscores, from a letter on. No two differ by case alone, and none is ``taken``."""
    used = {name.lower() for name in taken}
    names = [re.sub(r"[^A-Za-z0-9_]+", "_", text)[:_LONGEST] for text in texts]
    # Those that need no change choose first, so that they keep their names.
    for k in sorted(range(len(texts)), key=lambda k: names[k] != texts[k]):
        name = stem = names[k] if names[k][:1].isalpha() else f"n{names[k]}"
        copy = 1
        while name.lower() in used:
            copy += 1
            name = f"{stem}_{copy}"
        used.add(name.lower())
        names[k] = name
    return names


def normalisation_of(background: str) -> str:
    """The nuisance parameter of a simulated background's cross-section."""
    return f"{background}_normalisation"


def hh_process(kappa_lambda: float) -> str:
    """As combine's HH model names a gluon-fusion sample: ``ggHH_kl_2p45_kt_1``."""
    number = f"{kappa_lambda + 0.0:.10f}".rstrip("0").rstrip(".")
    return f"ggHH_kl_{number.replace('.', 'p').replace('-', 'm')}_kt_1"
