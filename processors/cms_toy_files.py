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
    flavour = ak.where(jets.btagDeepFlavB > 0.65, 5, ak.where(jets.btagDeepFlavB > 0.2, 4, 0))
    branches = {
        name: events[name] for name in ("run", "luminosityBlock", "event", "genWeight") if name in events.fields
    } | {
        "Jet": ak.zip(
            {name: jets[name] for name in ("pt", "eta", "phi", "mass", "btagDeepFlavB")}
            | more
            | {"hadronFlavour": flavour}
        ),
        "Muon": ak.zip(
            {
                "pt": 25 * lepton,
                "eta": lepton,
                "phi": lepton,
                "mass": 0 * lepton,
                "charge": lepton,
                "looseId": lepton > 0,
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
    """A formula in x, which is the last input; or one for each value of the first input."""
    kinds = {"systematic": "string", "weights": "string", "type": "string", "flavor": "int"}

    def node(formula):
        return schema.Formula(nodetype="formula", expression=formula, parser="TFormula", variables=inputs[-1:])

    if isinstance(formulas, dict):
        content = [schema.CategoryItem(key=key, value=node(formula)) for key, formula in formulas.items()]
        data = schema.Category(nodetype="category", input=inputs[0], content=content)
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
        f"{side}_{source}": f"1.02 - 0.04 * x {sign} 0.01"
        for side, sign in (("up", "+"), ("down", "-"))
        for source in cms.BTAG_SOURCES
    }
    pileup = {"nominal": "0.93 + 0.002 * x", "up": "0.9 + 0.003 * x", "down": "0.96 + 0.001 * x"}
    energy = [
        correction(name, ["JetA", "JetEta", "Rho", "JetPt"], "1.11 + 0.5 / x")
        for name in (cms.JEC_OF_DATA, cms.JEC_OF_SIMULATION)
    ]
    files = {
        cms.JEC: [*energy, correction(cms.JES_SOURCE, ["JetEta", "JetPt"], "0.005 + 0.2 / x")],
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
        content = schema.CorrectionSet(schema_version=2, corrections=corrections).model_dump_json(exclude_unset=True)
        (folder / name).write_bytes(gzip.compress(content.encode()))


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
