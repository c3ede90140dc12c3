"""How far ZZ and ZH move μ in the showered data, at their real rates, if the config does not name them.

They are analysed as signals: what they add to the SR, less what FvT absorbs of them, is what the fit takes for HH.
"""

from bench import SHARED, selected, showered_config, table

from hh4b_coffea.config.loading import load_config
from hh4b_coffea.coverage.blind import BlindAnalysis
from hh4b_coffea.stats.limits import sensitivity, strength_per_event

CROSS_SECTIONS = {"zz": 377, "zh": 78}  # fb
SIDEBANDS = {"the default": {}, "`sideband_without: []`": {"sideband_without": []}}


def shifts(selection: dict[str, list[object]]) -> list[str]:
    """Of μ by each process and by both, in errors with neither replicas nor validation regions."""
    signals = {
        name: {"files": str(SHARED / "data" / "resonances" / f"{name}_{{year}}.root"), "cross_section": cross_section}
        for name, cross_section in CROSS_SECTIONS.items()
    }
    settings = {"methods": ["fvt"], "uncertainty": {"replicas": 0, "extrapolation": False}, "selection": selection}
    config = showered_config(SHARED / "data" / "showered", "data", "ttbar", "signal", signals=signals, **settings)
    builder = BlindAnalysis.of(selected(config), load_config(config)[0]).builder
    model = builder.model("fvt")
    per_event = strength_per_event(model) / sensitivity(model)
    each = [per_event @ builder.signal("fvt", name).net.nominal for name in signals]
    return [f"{shift:+.2f}σ".replace("-", "−") for shift in (*each, sum(each))]


if __name__ == "__main__":
    print(table(["sideband", "ZZ", "ZH", "both"], [[title, *shifts(keys)] for title, keys in SIDEBANDS.items()]))
