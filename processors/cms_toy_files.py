"""Small made-up NanoAOD and corrections for cms_nanoaod.py: python processors/cms_toy_files.py DIR [SCALE]

Then: hh4b run DIR/cms_nanoaod.yaml
"""

import gzip
import shutil
import sys
from pathlib import Path

import awkward as ak
import cms_nanoaod as cms
import numpy as np
import uproot
from correctionlib import schemav2 as schema

from hh4b_coffea import toy


def add_branches(path, rng):
    """Those that the toy lacks and the corrections need."""
    with uproot.open(path) as file:
        events, runs = file["Events"].arrays(how="zip"), file["Runs"].arrays(library="np") if "Runs" in file else None
    jets, size, leptons = events.Jet, len(events), rng.random(len(events)) < 0.02
    ones, lepton = ak.ones_like(jets.pt), ak.unflatten(np.ones(leptons.sum()), leptons.astype(int))
    more = {"rawFactor": 0.1 * ones, "area": 0.5 * ones, "jetId": ak.values_astype(6 * ones, int)}
    more |= {"chEmEF": 0.1 * ones, "neEmEF": 0.2 * ones}
    generated_pt = jets.pt * ak.unflatten(rng.normal(1, 0.1, ak.count(jets.pt)), ak.num(jets))
    flavour = ak.where(jets.btagDeepFlavB > 0.65, 5, ak.where(jets.btagDeepFlavB > 0.2, 4, 0))
    branches = {
        name: events[name] for name in ("run", "luminosityBlock", "event", "genWeight") if name in events.fields
    } | {
        "Jet": ak.zip(
            {name: jets[name] for name in ("pt", "eta", "phi", "mass", "btagDeepFlavB")}
            | more
            | {"hadronFlavour": flavour}
        ),
        "GenJet": ak.zip({"pt": generated_pt, "eta": jets.eta, "phi": jets.phi, "mass": jets.mass})[jets.pt > 45],
        "Muon": ak.zip(
            {
                "pt": 25 * lepton,
                "eta": lepton,
                "phi": lepton,
                "mass": 0 * lepton,
                "charge": lepton,
                "looseId": lepton > 0,
                "isPFcand": lepton > 0,
                "pfRelIso04_all": 0.1 * lepton,
            }
        ),
        "Electron": ak.zip(
            {"pt": 9 * lepton, "eta": lepton, "phi": lepton, "mass": 0 * lepton, "charge": lepton, "cutBased": lepton}
        ),
        "Rho_fixedGridRhoFastjetAll": rng.uniform(10, 40, size),
        "Pileup_nTrueInt": rng.uniform(10, 60, size),
        "LHEScaleWeight": ak.from_regular(rng.normal(np.linspace(1.1, 0.9, 9), 0.01, (size, 9))),
    }
    with uproot.recreate(path) as file:
        for name, tree in ({"Events": branches} | ({"Runs": runs} if runs else {})).items():
            file.mktree(name, {key: ak.type(values).content for key, values in tree.items()}).extend(tree)


def correction(name, inputs, formulas):
    """A formula in x, which is the last number among the inputs; or one for each value of the input that is text."""
    kinds = {"systematic": "string", "weights": "string", "type": "string", "flavor": "int"}
    numbers = [name for name in inputs if name not in kinds]
    texts = [name for name in inputs if kinds.get(name) == "string"]

    def node(formula):
        return schema.Formula(nodetype="formula", expression=formula, parser="TFormula", variables=numbers[-1:])

    if isinstance(formulas, dict):
        content = [schema.CategoryItem(key=key, value=node(formula)) for key, formula in formulas.items()]
        data = schema.Category(nodetype="category", input=texts[0], content=content)
    variables = [schema.Variable(name=one, type=kinds.get(one, "real")) for one in inputs]
    output = schema.Variable(name="value", type="real")
    return schema.Correction(
        name=name,
        version=1,
        inputs=variables,
        output=output,
        data=data if isinstance(formulas, dict) else node(formulas),
    )


def write_corrections(folder):
    btag = {
        f"{side}_{source}": f"1.02 - 0.04 * x {sign} 0.02 * x"
        for side, sign in (("up", "+"), ("down", "-"))
        for source in cms.BTAG_SOURCES
    }
    pileup = {"nominal": "0.93 + 0.002 * x", "up": "0.9 + 0.003 * x", "down": "0.96 + 0.001 * x"}
    relative = correction("relative", ["JetA", "JetEta", "Rho", "JetPt"], "1.11 + 0.5 / x")
    smearing = {"nom": "1.1 + 0 * x", "up": "1.15 + 0 * x", "down": "1.05 + 0 * x"}
    energy = [
        relative,
        correction(f"{cms.JEC_OF_SIMULATION}_MC_Total_{cms.JET_TYPE}", ["JetEta", "JetPt"], "0.005 + 0.2 / x"),
        correction(f"{cms.JER}_MC_PtResolution_{cms.JET_TYPE}", ["JetEta", "Rho", "JetPt"], "0.05 + 3 / x"),
        correction(f"{cms.JER}_MC_ScaleFactor_{cms.JET_TYPE}", ["JetEta", "JetPt", "systematic"], smearing),
    ]
    all_levels = [
        schema.CompoundCorrection(
            name=f"{tag}_L1L2L3Res_{cms.JET_TYPE}",
            inputs=relative.inputs,
            output=relative.output,
            inputs_update=["JetPt"],
            input_op="*",
            output_op="*",
            stack=["relative"],
        )
        for tag in (f"{cms.JEC_OF_DATA}_DATA", f"{cms.JEC_OF_SIMULATION}_MC")
    ]
    files = {
        cms.JEC: energy,
        cms.PILEUP[0]: [correction(cms.PILEUP[1], ["weights", "NumTrueInteractions"], pileup)],
        cms.BTAG[0]: [
            correction(
                cms.BTAG[1],
                ["systematic", "flavor", "abseta", "pt", "discriminant"],
                btag | {"central": "1.02 - 0.04 * x"},
            )
        ],
        cms.VETO_MAP[0]: [correction(cms.VETO_MAP[1], ["type", "eta", "phi"], "100 * (x > 3.1)")],
    }
    for name, corrections in files.items():
        compound = all_levels if name == cms.JEC else []
        content = schema.CorrectionSet(schema_version=2, corrections=corrections, compound_corrections=compound)
        (folder / name).write_bytes(gzip.compress(content.model_dump_json(exclude_unset=True).encode()))


if __name__ == "__main__":
    folder, scale, rng = Path(sys.argv[1]), float(sys.argv[2]) if sys.argv[2:] else 0.5, np.random.default_rng(0)
    (folder / "corrections").mkdir(parents=True)
    write_corrections(folder / "corrections")
    toy.write_data(folder / "inputs" / "data.root", toy.data(2018, rng, scale=scale), 2018, rng)
    toy.write_simulation(folder / "inputs" / "signal.root", toy.higgs_pairs(round(6000 * scale), 1, rng), 2018, rng)
    for name in ("data", "signal"):
        add_branches(folder / "inputs" / f"{name}.root", rng)
    for name in ("cms_nanoaod.py", "cms_nanoaod.yaml"):
        shutil.copy(Path(__file__).with_name(name), folder)
