"""One signal from all the samples of a production mode, for its SvB to learn from and its bins to suit."""

from hh4b_coffea.config.couplings import STANDARD_MODEL
from hh4b_coffea.config.schema import Config
from hh4b_coffea.selection.sample import Sample


def mixture_factors(production: str, samples: dict[str, Sample], config: Config) -> dict[str, float]:
    """The factor on each sample, by its name. The Standard Model weighs as much as all other couplings together.

    What counts is the four-tag yield in the SR, so a large cross-section does not drown the other samples.
    """
    signals = config.signals_by_production[production]
    standard = [name for name, couplings in signals.items() if couplings == STANDARD_MODEL]
    factors = {}
    for name in signals:
        of_its_kind = len(standard) if name in standard else len(signals) - len(standard)
        factors[name] = 1 / (of_its_kind * samples[name].weight[samples[name].in_sr].sum())
    return factors
