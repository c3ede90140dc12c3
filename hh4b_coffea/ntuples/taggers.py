"""ATLAS's taggers, which store a probability for each flavour. Their working points are cuts on

ln(pb / (f_c pc + f_τ pτ + (1 − f_c − f_τ) pu))
"""

from typing import NamedTuple

from hh4b_coffea.config.inputs import JetCut
from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.branches import Available
from hh4b_coffea.ntuples.formats import TaggerLink, TaggerStorage
from hh4b_coffea.ntuples.layouts import TaggerOutputs
from hh4b_coffea.ntuples.naming import require


class Fractions(NamedTuple):
    """f_c and f_τ."""

    charm: float
    tau: float


_DL1 = Fractions(charm=0.018, tau=0.0)
_KNOWN = {"DL1r": _DL1, "DL1d": _DL1, "DL1dv00": _DL1, "DL1dv01": _DL1, "GN2v01": Fractions(charm=0.2, tau=0.01)}


def _fractions(tagger: str, btag: JetCut, has_tau: bool) -> Fractions:
    """The user's fractions, or else those that are known for this tagger."""
    charm = btag.charm_fraction
    tau = btag.tau_fraction
    if known := _KNOWN.get(tagger):
        charm = known.charm if charm is None else charm
        tau = known.tau if tau is None else tau
    if charm is None or (tau is None and has_tau):
        keys = "input.btag.charm_fraction and tau_fraction" if has_tau else "input.btag.charm_fraction"
        raise UserError(
            f"needs {keys}, as in the definition of {tagger}'s working points. They are known only for "
            + ", ".join(_KNOWN)
        )
    fractions = Fractions(charm, tau or 0.0)
    if fractions.charm + fractions.tau > 1:
        raise UserError("cannot be tagged with an input.btag.charm_fraction and tau_fraction that add up to over 1")
    return fractions


def _link(usual: TaggerLink, available: Available) -> TaggerLink:
    """The link as this file has it. Its ``key`` is empty if the file lacks that branch."""
    require([usual.place], available, "input.btag.branch")
    return usual if usual.key in available else usual._replace(key="")


def tagger_outputs(storage: TaggerStorage, tagger: str, btag: JetCut, available: Available) -> TaggerOutputs:
    """The branches from which the score of a ``tagger`` is made, and their fractions."""
    is_on_jets = f"{storage.on_jets}{tagger}_pb" in available
    stem = (storage.on_jets if is_on_jets else storage.apart) + tagger
    bottom, charm, light = require([f"{stem}_pb", f"{stem}_pc", f"{stem}_pu"], available, "input.btag.branch")
    tau = f"{stem}_ptau"
    fractions = _fractions(tagger, btag, has_tau=tau in available)
    others = {charm: fractions.charm, light: 1 - fractions.charm - fractions.tau}
    if fractions.tau:
        require([tau], available, "input.btag.tau_fraction: 0 to do without it")
        others[tau] = fractions.tau
    return TaggerOutputs(bottom, others, link=None if is_on_jets else _link(storage.link, available))
