"""Names that combine, pyhf and any file system accept, made from the user's."""

import re
from collections.abc import Iterable, Sequence

_LONGEST, _DECAY, _STRENGTH = 110, "_hbbhbb", "mu_"
# Words that mean something to pyhf, in a datacard, in combine's workspace or its HH model, or in ours.
RESERVED = (
    *("lumi", "imax", "jmax", "kmax", "shapes", "bin", "observation", "process", "rate", "nuisance", "data_obs"),
    *("r", "mu", "MH", "ONE", "ZERO", "CMS_th1x", "CMS_channel", "CMS_fakeObs", "model_s", "model_b", "nuisancePdf"),
    *("kl", "kt", "CV", "C2V", "r_gghh", "r_qqhh", "r_vhh", "THU_HH"),
)
# combine makes names like these from those of the channels and the parameters, and we do from the bins.
_DERIVED = re.compile(r"^(prop_bin|pdf_bin|n_exp_|shapeSig_|shapeBkg_|systeff_|signal_template)|_(In|Pdf)$")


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


def parameter_names(texts: Sequence[str], taken: Iterable[str]) -> list[str]:
    """For nuisance parameters, so that none means something else to pyhf or combine."""
    return safe_names([f"own_{text}_2" if _DERIVED.search(text) else text for text in texts], [*RESERVED, *taken])


def normalisation_of(background: str) -> str:
    """The nuisance parameter of a simulated background's cross-section."""
    return f"{background}_normalisation"


def strength_of(signal: str) -> str:
    """The free parameter of a signal that is fitted beside the one of interest."""
    return f"{_STRENGTH}{signal}"


def signal_of(strength: str) -> str:
    return strength.removeprefix(_STRENGTH)


def further_process(strength: str) -> str:
    """The signal of interest is always called ``signal``, so the others' names must differ from that."""
    return f"other_{signal_of(strength)}"


def hh_process(kappa_lambda: float) -> str:
    """As the CMS HH model names a gluon-fusion sample. It reads the decay from the end."""
    number = f"{kappa_lambda + 0.0:.10f}".rstrip("0").rstrip(".")
    return f"ggHH_kl_{number.replace('.', 'p').replace('-', 'm')}_kt_1{_DECAY}"


def deficit_of(signal: str) -> str:
    """The process of a signal's negative bins. The HH model scales it like the signal, by its beginning and its end."""
    return signal.removesuffix(_DECAY) + "_deficit" + _DECAY * signal.endswith(_DECAY)
