"""How much another seed would move an expected limit.

Another seed gives other networks, which sort some events into other bins. So a part of the templates' statistical
fluctuations is drawn anew, and the SvB is a little better or worse. ``benchmarks/review.py`` tests the estimate.
"""

import numpy as np

from hh4b_coffea.stats.likelihood.expansion import FitError
from hh4b_coffea.stats.limits import strength_per_event
from hh4b_coffea.stats.model import FitModel

_SHARE_DRAWN_ANEW = 0.5
_OF_THE_NETWORKS = 0.025


def limit_noise(model: FitModel) -> float | None:
    """The relative scatter of the model's expected limit from seed to seed, roughly. None if it has no limit."""
    try:
        weights = strength_per_event(model)
    except FitError:
        return None
    of_the_signal = weights**2 @ model.signal.variance
    # The limit goes as the square root of the background, in the bins that set it.
    importance = weights**2 / (weights**2 @ model.background)
    of_the_background = (importance / 2) ** 2 @ model.background_variance
    return float(np.hypot(_SHARE_DRAWN_ANEW * np.sqrt(of_the_signal + of_the_background), _OF_THE_NETWORKS))
