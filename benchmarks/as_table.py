"""The showered search as a flat table of twenty features, which knows nothing of jets."""

import argparse
from pathlib import Path

import numpy as np
import uproot
import vector
from bench import OUT, SHARED, Keys, selected, showered_config, table

import hh4b_coffea
from hh4b_coffea.config.selection import Selection
from hh4b_coffea.selection.sample import Sample

DATA = SHARED / "data" / "showered"
# For each file, the categories that it holds, and their tags.
CONTENTS = {
    "data": {"three_tag": 3, "four_tag": 4},
    "ttbar": {"ttbar_three_tag": 3, "ttbar": 4},
    "signal": {"signal_three_tag": 3, "signal": 4},
    "truth": {"truth": 4},
}
DIJETS = np.array([(0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 3)])  # Dijet 5 − i has the two jets that i lacks.


def features(sample: Sample) -> dict[str, np.ndarray]:
    """What an analyst might give to boosted trees."""
    pt, eta, phi, mass = np.moveaxis(sample.jets, 2, 0)
    jets = vector.array({"pt": pt, "eta": eta, "phi": phi, "mass": mass})
    first = jets[:, DIJETS[:, 0]]
    second = jets[:, DIJETS[:, 1]]
    dijets = first + second
    delta_r = first.deltaR(second)
    event = np.arange(len(pt))
    lead = (np.sort(sample.partner)[:, None] == DIJETS).all(axis=2).argmax(axis=1)
    closest = delta_r.argmin(axis=1)

    made = {f"pt_{place + 1}": pt[:, place] for place in range(4)}
    for name, dijet in {"lead": lead, "subl": 5 - lead}.items():
        made[f"delta_r_{name}"] = delta_r[event, dijet]
        made[f"pt_{name}"] = dijets[event, dijet].pt
    for name, dijet in {"closest": closest, "rest": 5 - closest}.items():
        made[f"delta_r_{name}"] = delta_r[event, dijet]
        made[f"m_{name}"] = dijets[event, dijet].mass
    both = dijets[:, 0] + dijets[:, 5]
    return made | {
        "m_hh": sample.values["m_hh"],
        "pt_hh": both.pt,
        "delta_eta_hh": abs(dijets[event, lead].eta - dijets[event, 5 - lead].eta),
        "mean_abs_eta": abs(eta).mean(axis=1),
        "largest_abs_eta": abs(eta).max(axis=1),
        "largest_dijet_mass": dijets.mass.max(axis=1),
        "n_jets": sample.n_jets,
        "pt_5": np.where(sample.others[:, 0, 0] > 0, sample.others[:, 0, 0], np.nan),
    }


def write_tables(usual: Keys, folder: Path) -> Keys:
    """Write the paired events of the ``usual`` search as tables, and return the config of the same search on those."""
    samples = selected(usual | {"blind": False})
    for name, categories in CONTENTS.items():
        events = Sample.joined([samples[category].in_the_plane for category in categories])
        sizes = [len(samples[category].in_the_plane.weight) for category in categories]
        columns = features(events) | {mass: events.values[mass] for mass in events.mass_names}
        columns |= {"n_tags": np.repeat(list(categories.values()), sizes), "weight": events.weight}
        for place, year in enumerate(usual["years"]):
            of_year = {key: values[events.year == place] for key, values in columns.items()}
            with uproot.recreate(folder / f"{name}_{year}.root") as file:
                file.mktree("Events", {key: values.dtype for key, values in of_year.items()}).extend(of_year)
    regions = Selection().model_dump(mode="json", include={"sr_centre", "cr_centre", "sideband_without"})
    return {
        "years": usual["years"],
        "samples": {name: str(folder / f"{name}_{{year}}.root") for name in CONTENTS},
        "input": {"branches": {"weight": "weight"}},
        "table": {
            "loose": {"n_tags": {"max": 3.5}},
            "tight": {"n_tags": {"min": 3.5}},
            "masses": list(events.mass_names),
            "features": list(features(events)),
        },
        "selection": regions,
    }


def rows(title: str, summary: Keys) -> list[list[str]]:
    return [
        [
            title,
            method,
            f"{limit['expected'][2]:.2f}",
            f"{summary['closure'][method]['yield_ratio']:.3f}",
            f"{summary['closure'][method]['svb_tail']['ratio']:.3f}",
            f"{summary['closure'][method]['auc']:.3f}",
            summary["validation"]["methods"][method]["verdict"],
        ]
        for method, limit in summary["limits"].items()
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--work", type=Path, default=OUT / "as_table", help="finished stages are kept here")
    work = parser.parse_args().work.absolute()
    work.mkdir(parents=True, exist_ok=True)
    usual = showered_config(DATA, *CONTENTS)
    found = []
    for title, config in {"table": write_tables(usual, work), "jets": usual}.items():
        found += rows(title, hh4b_coffea.run(config, work / title).summary)
    print(
        table(["events", "method", "expected limit", "yield / truth", "top tenth / truth", "AUC", "validation"], found)
    )


if __name__ == "__main__":
    main()
