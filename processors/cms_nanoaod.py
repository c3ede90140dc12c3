"""NanoAOD as a CMS team treats it, as columns of your own. cms_nanoaod.yaml uses them.

Put your era's correctionlib files in corrections/, beside this file, and name them below.
"""

from functools import cache
from pathlib import Path

import awkward as ak
import correctionlib
import numpy as np
from coffea.analysis_tools import PackedSelection, Weights
from coffea.jetmet_tools import CorrectionLibJECStack
from coffea.jetmet_tools.CorrectedJetsFactory import jer_smear
from coffea.nanoevents import NanoEventsFactory
from correctionlib import schemav2 as schema

FOLDER = Path(__file__).parent / "corrections"
JEC = "jet_jerc_Summer22_V3.json.gz"
JET_TYPE = "AK4PFPuppi"
JEC_OF_DATA = "Summer22_22Sep2023_RunCD_V3"
JEC_OF_SIMULATION = "Summer22_22Sep2023_V3"
JER = "Summer22_22Sep2023_JRV1"
PILEUP = "puWeights_2022.json.gz", "Collisions_2022_PromptReco_goldenJSON"
BTAG = "btagging_2018_UL.json.gz", "deepJet_shape"
VETO_MAP = "jetvetomaps_2018_UL.json.gz", "Summer19UL18_V1"

BTAG_SOURCES = ("hf", "lf", "hfstats1", "hfstats2", "lfstats1", "lfstats2", "cferr1", "cferr2")
BTAG_VARIATIONS = ("central", *(f"{side}_{source}" for source in BTAG_SOURCES for side in ("up", "down")))
EVENTS_TO_RENORMALISE = 200_000  # Of each file.
# By the length of LHEScaleWeight: the entries in which the two scales do not move in opposite directions.
SCALE_ENTRIES = {9: [0, 1, 3, 5, 7, 8], 8: [0, 1, 3, 4, 6, 7]}


@cache
def corrections(file):
    return correctionlib.CorrectionSet.from_file(str(FOLDER / file))


def evaluate(file, name, **inputs):
    """Inputs are bound by name, since their order changes between versions."""
    correction = corrections(file)[name]
    return correction.evaluate(*(inputs[variable.name] for variable in correction.inputs))


@cache
def jec_stack(is_simulated):
    path = str(FOLDER / JEC)
    if is_simulated:
        return CorrectionLibJECStack.from_file(
            path, JEC_OF_SIMULATION, "MC", JET_TYPE, unc_sources=["Total"], jer_tag=JER
        )
    return CorrectionLibJECStack.from_file(path, JEC_OF_DATA, "DATA", JET_TYPE)


@cache
def gaussian_by_hash():
    """A random number that follows from a jet itself. coffea's jet factory draws others for each chunk size."""
    inputs = [schema.Variable(name=name, type="real") for name in ("pt", "eta", "phi")]
    data = schema.HashPRNG(nodetype="hashprng", inputs=["pt", "eta", "phi"], distribution="normal")
    output = schema.Variable(name="gaussian", type="real")
    return schema.Correction(name="gaussian", version=1, inputs=inputs, output=output, data=data).to_evaluator()


def jec_inputs(events):
    """All that any era's corrections may ask for, with one entry for each jet. Each takes what it needs, by name."""
    jets = events.Jet
    rho = events.Rho.fixedGridRhoFastjetAll if "Rho" in events.fields else events.fixedGridRhoFastjetAll
    of_jets = {"JetA": jets.area, "JetEta": jets.eta, "JetPhi": jets.phi, "JetPt": jets.pt * (1 - jets.rawFactor)}
    inputs = {name: ak.flatten(values) for name, values in of_jets.items()}
    for name, values in {"Rho": rho, "run": events.run}.items():
        inputs[name] = ak.Array(np.repeat(np.asarray(values, float), ak.to_numpy(ak.num(jets))))
    return inputs


def smeared(events, inputs):
    """The pT of each simulated jet with the resolution of the data: nominal, up and down."""
    stack = jec_stack(is_simulated=True)
    pt, eta = inputs["JetPt"], inputs["JetEta"]
    generated_pt = ak.flatten(ak.fill_none(events.Jet.nearest(events.GenJet, threshold=0.2).pt, 0))
    gaussian = gaussian_by_hash().evaluate(ak.flatten(events.Jet.pt), eta, inputs["JetPhi"])
    resolution, scale_factors = stack.jer.getResolution(**inputs), stack.jersf.getScaleFactor(**inputs)
    return [
        pt * jer_smear(generated_pt, pt, eta, resolution, gaussian, scale_factors, side, False) for side in range(3)
    ]


def jet_energy(events, is_simulated):
    """The corrections again, from the raw pT. Simulation is then smeared, and varied in scale and resolution."""
    stack = jec_stack(is_simulated)
    inputs = jec_inputs(events)
    raw_pt = inputs["JetPt"]
    pt = raw_pt * stack.jec.getCorrection(**inputs)
    columns = {}
    if is_simulated:
        pt, columns["Jet_pt_jerUp"], columns["Jet_pt_jerDown"] = smeared(events, inputs | {"JetPt": pt})
        for _, factors in stack.junc.getUncertainty(**inputs | {"JetPt": pt}):
            columns |= {"Jet_pt_jesUp": pt * factors[:, 0], "Jet_pt_jesDown": pt * factors[:, 1]}
    mass = ak.flatten(events.Jet.mass / events.Jet.pt) * pt
    columns |= {"Jet_pt": pt, "Jet_mass": mass, "Jet_rawFactor": 1 - raw_pt / pt}
    return {name: ak.unflatten(values, ak.num(events.Jet)) for name, values in columns.items()}


def is_in_the_veto_map(events, pt):
    """For each jet. The map holds for good jets with a low electromagnetic fraction, and no muon nearby."""
    jets = events.Jet
    eta, phi = np.minimum(np.maximum(jets.eta, -5.19), 5.19), np.minimum(np.maximum(jets.phi, -3.1415), 3.1415)
    has_no_muon = ak.all(jets.metric_table(events.Muon[events.Muon.isPFcand]) >= 0.2, axis=2)
    counts = (pt > 15) & (jets.jetId >= 2) & (jets.chEmEF + jets.neEmEF < 0.9) & has_no_muon
    if "puId" in jets.fields:  # Run 2's soft jets may be of pile-up.
        counts = counts & ((pt >= 50) | (jets.puId > 0))
    return counts & (evaluate(*VETO_MAP, type="jetvetomap", eta=eta, phi=phi) != 0)


def vetoes(events, pt):
    muons, electrons = events.Muon, events.Electron
    selection = PackedSelection()
    selection.add("veto_map", ~ak.any(is_in_the_veto_map(events, pt), axis=1))
    selection.add("muon", ~ak.any((muons.pt > 10) & muons.looseId & (muons.pfRelIso04_all < 0.15), axis=1))
    selection.add("electron", ~ak.any((electrons.pt > 15) & (electrons.cutBased >= 2), axis=1))
    return {"passes_veto_map": selection.all("veto_map"), "no_leptons": selection.all("muon", "electron")}


def may_be_tagged(events, pt):
    return (pt > 40) & (abs(events.Jet.eta) < 2.4)


def btag_shape_weight(events, pt, variation):
    """The cferr variations are for charm jets alone, and the others for the rest."""
    jets = events.Jet
    is_used = may_be_tagged(events, pt)
    is_varied = (jets.hadronFlavour == 4) == ("cferr" in variation)
    weight = 1.0
    for name, chosen in ((variation, is_used & is_varied), ("central", is_used & ~is_varied)):
        inputs = {"flavor": jets.hadronFlavour, "abseta": abs(jets.eta), "pt": pt, "discriminant": jets.btagDeepFlavB}
        factors = evaluate(*BTAG, systematic=name, **{key: values[chosen] for key, values in inputs.items()})
        weight = weight * ak.prod(factors, axis=1)
    return ak.to_numpy(weight)


def jet_count_bin(events, pt):
    """0 to 3, for fewer than four jets, four, five, and more."""
    return np.clip(ak.to_numpy(ak.sum(may_be_tagged(events, pt), axis=1)), 3, 6) - 3


@cache
def btag_renormalisation(file):
    """By variation and jet count, the factor that keeps a file's yield before tagging.

    So the file must not have been skimmed by its b-tags. It is read here once more, whatever the chunk.
    """
    events = NanoEventsFactory.from_root({file: "Events"}, entry_stop=EVENTS_TO_RENORMALISE).events()
    pt = jet_energy(events, is_simulated=True)["Jet_pt"]
    bins = jet_count_bin(events, pt)
    weight = ak.to_numpy(events.genWeight * pileup_weight(events, "nominal"))
    before = np.bincount(bins, weight, minlength=4)
    factors = {}
    for variation in BTAG_VARIATIONS:
        after = np.bincount(bins, weight * btag_shape_weight(events, pt, variation), minlength=4)
        factors[variation] = np.divide(before, after, out=np.ones(4), where=before * after > 0)
    return factors


def pileup_weight(events, variation):
    try:
        return evaluate(*PILEUP, NumTrueInteractions=events.Pileup.nTrueInt, weights=variation)
    except IndexError:  # Early files have the nominal alone. The report then warns that this systematic does nothing.
        return evaluate(*PILEUP, NumTrueInteractions=events.Pileup.nTrueInt, weights="nominal")


def weights(events, pt):
    """The product of the scale factors, and the same under each variation."""
    factors = btag_renormalisation(events.metadata["filename"])
    bins = jet_count_bin(events, pt)
    btag = {name: btag_shape_weight(events, pt, name) * factors[name][bins] for name in BTAG_VARIATIONS}
    up, down = ([btag[f"{side}_{source}"] for source in BTAG_SOURCES] for side in ("up", "down"))
    found = Weights(len(events))
    found.add("pileup", *(pileup_weight(events, variation) for variation in ("nominal", "up", "down")))
    found.add_multivariation("btag", btag["central"], list(BTAG_SOURCES), up, down)
    return {"scale_factor": found.weight()} | {name: found.weight(name) for name in sorted(found.variations)}


def scale_weights(events):
    """Six factors for each event, for an envelope. They are 1 in an event that has no list."""
    lists = events.LHEScaleWeight
    lengths = ak.to_numpy(ak.num(lists))
    if unknown := set(lengths.tolist()) - {0, *SCALE_ENTRIES}:
        raise ValueError(f"LHEScaleWeight has {min(unknown)} entries: say in SCALE_ENTRIES which of them count")
    factors = np.ones((len(events), 6))
    for length in set(lengths.tolist()) - {0}:
        factors[lengths == length] = ak.to_numpy(lists[lengths == length])[:, SCALE_ENTRIES[length]]
    return ak.from_regular(factors)


def calibrate(events):
    is_simulated = events.metadata["simulated"]
    columns = jet_energy(events, is_simulated)
    columns |= vetoes(events, columns["Jet_pt"])
    if is_simulated:
        columns |= weights(events, columns["Jet_pt"]) | {"scale_weights": scale_weights(events)}
    return columns


def variables(event):
    return {
        "ht": ak.sum(event.candidates.pt, axis=1) + ak.sum(event.others.pt, axis=1),
        "pt_hh": (event.lead + event.subl).pt,
    }
