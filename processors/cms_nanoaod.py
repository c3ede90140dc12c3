"""NanoAOD as a CMS team treats it, as columns of your own. cms_nanoaod.yaml uses them.

Put your era's correctionlib files in corrections/, beside this file, and name them below.
"""

from functools import cache
from pathlib import Path

import awkward as ak
import correctionlib
import numpy as np
from coffea.analysis_tools import PackedSelection, Weights

FOLDER = Path(__file__).parent / "corrections"
JEC = "jet_jerc_Summer22_V3.json.gz"
JEC_OF_DATA = "Summer22_22Sep2023_RunCD_V3_DATA_L1L2L3Res_AK4PFPuppi"
JEC_OF_SIMULATION = "Summer22_22Sep2023_V3_MC_L1L2L3Res_AK4PFPuppi"
JES_SOURCE = "Summer22_22Sep2023_V3_MC_Total_AK4PFPuppi"
PILEUP = "puWeights_2022.json.gz", "Collisions_2022_PromptReco_goldenJSON"
BTAG = "btagging_2018_UL.json.gz", "deepJet_shape"
VETO_MAP = "jetvetomaps_2018_UL.json.gz", "Summer19UL18_V1"
BTAG_SOURCES = ("hf", "lf", "cferr1")


@cache
def _corrections(file):
    return correctionlib.CorrectionSet.from_file(str(FOLDER / file))


def evaluate(file, name, **inputs):
    """Inputs are bound by name, since their order changes between versions."""
    corrections = _corrections(file)
    correction = corrections.compound[name] if name in corrections.compound else corrections[name]
    return correction.evaluate(*(inputs[one.name] for one in correction.inputs))


def jet_energy(events):
    """The corrections again, from the raw pT, and in simulation one source of their uncertainty."""
    jets, is_simulated = events.Jet, events.metadata["simulated"]
    raw, rho = 1 - jets.rawFactor, ak.broadcast_arrays(events.Rho.fixedGridRhoFastjetAll, jets.pt)[0]
    name = JEC_OF_SIMULATION if is_simulated else JEC_OF_DATA
    factor = raw * evaluate(JEC, name, JetA=jets.area, JetEta=jets.eta, JetPt=raw * jets.pt, Rho=rho)
    columns = {"Jet_pt": (pt := factor * jets.pt), "Jet_mass": factor * jets.mass, "Jet_rawFactor": 1 - raw / factor}
    if is_simulated:
        shift = evaluate(JEC, JES_SOURCE, JetEta=jets.eta, JetPt=pt)
        columns |= {"Jet_pt_jesUp": pt * (1 + shift), "Jet_pt_jesDown": pt * (1 - shift)}
    return columns


def vetoes(events, pt):
    jets, muons, electrons = events.Jet, events.Muon, events.Electron
    eta, phi = np.minimum(np.maximum(jets.eta, -5.19), 5.19), np.minimum(np.maximum(jets.phi, -3.1415), 3.1415)
    is_in_the_map = (evaluate(*VETO_MAP, type="jetvetomap", eta=eta, phi=phi) != 0) & (pt > 15) & (jets.jetId >= 2)
    selection = PackedSelection()
    selection.add("veto_map", ~ak.any(is_in_the_map, axis=1))
    selection.add("muon", ~ak.any((muons.pt > 10) & muons.looseId & (muons.pfRelIso04_all < 0.15), axis=1))
    selection.add("electron", ~ak.any((electrons.pt > 15) & (electrons.cutBased >= 2), axis=1))
    return {"passes_veto_map": selection.all("veto_map"), "no_leptons": selection.all("muon", "electron")}


def btag_weight(events, pt, variation="central"):
    """The cferr variations are for charm jets alone, and the others for the rest."""
    is_used = (pt > 40) & (abs(events.Jet.eta) < 2.4)
    jets, pt, weight = events.Jet[is_used], pt[is_used], 1.0
    is_varied = (jets.hadronFlavour == 4) == ("cferr" in variation)
    for name, chosen in ((variation, is_varied), ("central", ~is_varied)):
        own = jets[chosen]
        inputs = {
            "flavor": own.hadronFlavour,
            "abseta": abs(own.eta),
            "pt": pt[chosen],
            "discriminant": own.btagDeepFlavB,
        }
        weight = weight * ak.prod(evaluate(*BTAG, systematic=name, **inputs), axis=1)
    return ak.to_numpy(weight)


def pileup_weight(events, variation):
    try:
        return evaluate(*PILEUP, NumTrueInteractions=events.Pileup.nTrueInt, weights=variation)
    except IndexError:  # Early files have the nominal alone. The report then warns that this systematic does nothing.
        return evaluate(*PILEUP, NumTrueInteractions=events.Pileup.nTrueInt, weights="nominal")


def weights(events, pt):
    """The product of the scale factors, and the same under each variation."""
    found = Weights(len(events))
    found.add("pileup", *(pileup_weight(events, one) for one in ("nominal", "up", "down")))
    up, down = ([btag_weight(events, pt, f"{side}_{source}") for source in BTAG_SOURCES] for side in ("up", "down"))
    found.add_multivariation("btag", btag_weight(events, pt), list(BTAG_SOURCES), up, down)
    # Entries 2 and 6 move the two scales in opposite directions. Some events have no list.
    scales = ak.fill_none(ak.pad_none(events.LHEScaleWeight, 9), 1.0)[:, [0, 1, 3, 5, 7, 8]]
    found.add("scale", np.ones(len(events)), ak.max(scales, axis=1), ak.min(scales, axis=1))
    return {"scale_factor": found.weight()} | {name: found.weight(name) for name in sorted(found.variations)}


def calibrate(events):
    columns = jet_energy(events)
    columns |= vetoes(events, columns["Jet_pt"])
    return columns | weights(events, columns["Jet_pt"]) if events.metadata["simulated"] else columns


def variables(event):
    return {
        "ht": ak.sum(event.candidates.pt, axis=1) + ak.sum(event.others.pt, axis=1),
        "pt_hh": (event.lead + event.subl).pt,
    }
