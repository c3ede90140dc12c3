"""How far ZZ and ZH move μ in the showered data, at their real rates, if the config does not name them.

They are analysed as signals: what they add to the SR, less what FvT absorbs of them, is what the fit takes for HH.
"""

from bench import SHARED, Keys, selected, showered_config, table

from hh4b_coffea.config.loading import load_config
from hh4b_coffea.coverage.blind import BlindAnalysis
from hh4b_coffea.stats.limits import sensitivity, strength_per_event

CROSS_SECTIONS = {"zz": 377, "zh": 78}  # fb
SIDEBANDS = {"the default": {}, "`sideband_without: []`": {"sideband_without": []}}


def config_with_dibosons(selection: Keys) -> Keys:
    """The showered search with FvT alone, and with ZZ and ZH as further signals."""
    signals = {}
    for name, cross_section in CROSS_SECTIONS.items():
        files = SHARED / "data" / "resonances" / f"{name}_{{year}}.root"
        signals[name] = {"files": str(files), "cross_section": cross_section}
    settings = {"methods": ["fvt"], "uncertainty": {"replicas": 0, "extrapolation": False}, "selection": selection}
    return showered_config(SHARED / "data" / "showered", "data", "ttbar", "signal", signals=signals, **settings)


def shifts(selection: Keys) -> list[float]:
    """The shift of μ by each process and by both, in units of its error without replicas or validation regions."""
    keys = config_with_dibosons(selection)
    config, _ = load_config(keys)
    builder = BlindAnalysis.of(selected(keys), config).builder
    model = builder.model("fvt")
    shift_per_event = strength_per_event(model) / sensitivity(model)
    by_process = [shift_per_event @ builder.signal("fvt", name).net.nominal for name in CROSS_SECTIONS]
    return [*by_process, sum(by_process)]


def main() -> None:
    rows = []
    for title, selection in SIDEBANDS.items():
        cells = [f"{shift:+.2f}σ" for shift in shifts(selection)]
        rows.append([title, *cells])
    print(table(["sideband", "ZZ", "ZH", "both"], rows))


if __name__ == "__main__":
    main()
