"""ATLAS's taggers, which store a probability for each flavour. Their working points are cuts on

ln(pb / (f_c pc + f_τ pτ + (1 − f_c − f_τ) pu))
"""

from typing import NamedTuple

from hh4b_coffea.config.inputs import JetCut
from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.branches import Available
from hh4b_coffea.ntuples.formats import TaggerStorage
from hh4b_coffea.ntuples.layouts import TaggerOutputs
from hh4b_coffea.ntuples.naming import require


class Fractions(NamedTuple):
    charm: float
    tau: float


_KNOWN = dict.fromkeys(("DL1r", "DL1d", "DL1dv00", "DL1dv01"), Fractions(0.018, 0.0)) | {"GN2v01": Fractions(0.2, 0.01)}


def _fractions(tagger: str, own: JetCut, has_tau: bool) -> Fractions:
    known = _KNOWN.get(tagger)
    charm = known.charm if known and own.charm_fraction is None else own.charm_fraction
    tau = known.tau if known and own.tau_fraction is None else own.tau_fraction
    if charm is None or (tau is None and has_tau):
        keys = "input.btag.charm_fraction" + " and tau_fraction" * has_tau
        raise UserError(
            f"needs {keys}, as in the definition of {tagger}'s working points. They are known only for "
            + ", ".join(_KNOWN)
        )
    if charm + (tau or 0) > 1:
        raise UserError("cannot be tagged with an input.btag.charm_fraction and tau_fraction that add up to over 1")
    return Fractions(charm, tau or 0.0)


def tagger_outputs(storage: TaggerStorage, tagger: str, own: JetCut, available: Available) -> TaggerOutputs:
    on_jets = f"{storage.on_jets}{tagger}_pb" in available
    stem = (storage.on_jets if on_jets else storage.apart) + tagger
    bottom, charm, light = require([f"{stem}_pb", f"{stem}_pc", f"{stem}_pu"], available, "input.btag.branch")
    fractions = _fractions(tagger, own, f"{stem}_ptau" in available)
    others = {charm: fractions.charm, light: 1 - fractions.charm - fractions.tau}
    if fractions.tau:
        (tau,) = require([f"{stem}_ptau"], available, "input.btag.tau_fraction: 0 to do without it")
        others[tau] = fractions.tau
    if on_jets:
        return TaggerOutputs(bottom, others)
    require([storage.link.place], available, "input.btag.branch")
    return TaggerOutputs(
        bottom, others, storage.link if storage.link.key in available else storage.link._replace(key="")
    )
