"""A last check, once the SR may be seen: a non-closure moves many more events than the signal that it fakes."""

from collections.abc import Sequence

from hh4b_coffea.analysis.models.weights import BackgroundModels
from hh4b_coffea.analysis.populations import Subset
from hh4b_coffea.analysis.validation.steps import WARNING_P, Steps, measure_steps
from hh4b_coffea.config.schema import Config
from hh4b_coffea.selection.sample import Sample


def steps_in_the_sr(
    samples: dict[str, Sample], config: Config, models: BackgroundModels, method: str, signal: Sequence[Subset]
) -> Steps | None:
    """The four-tag data, less the backgrounds and a net ``signal``, against a model that has replicas."""
    if not models.replicas:
        return None
    data = samples["four_tag"]
    backgrounds = [Subset(samples[name], samples[name].in_sr, -1.0) for name in config.names_of("background")]
    observed = [Subset(data, data.in_sr), *backgrounds, *(one._replace(factor=-one.factor) for one in signal)]
    in_sr, prior_width = samples["three_tag"].in_sr, config.uncertainty.near_sr_prior.step
    predicted, drawn = models.weights[method][in_sr], models.replicas[method][:, in_sr]
    return measure_steps(Subset(samples["three_tag"], in_sr), predicted, drawn, observed, prior_width)


def misfit_warning(steps: Steps | None) -> str | None:
    if steps is None or steps.p_value > WARNING_P:
        return None
    return (
        f"In the SR, with any fitted signal taken out, {steps.finding}. The background is wrong there, or the data "
        "hold another signal: do not take μ at face value."
    )
