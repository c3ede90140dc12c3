"""The methods on a user's arrays, through the code that a whole run goes through."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from hh4b_coffea.analysis.multijet.splits import YearsOf, shortage
from hh4b_coffea.arrays import Array, FloatArray, IntArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.jets import hardest_first
from hh4b_coffea.background.methods.catalogue import BENCHMARK
from hh4b_coffea.background.methods.extrapolation import Extrapolation, Sideband
from hh4b_coffea.background.methods.replicas import Rerun, find_replicas, target_copies
from hh4b_coffea.background.methods.runner import MethodRunner, method_settings
from hh4b_coffea.background.networks.identity import canonical_order
from hh4b_coffea.config.background import FITTED_METHODS, BackgroundSettings
from hh4b_coffea.errors import UserError
from hh4b_coffea.sections import keyword, validated
from hh4b_coffea.work.tasks import Threads


@dataclass(frozen=True)
class Estimate:
    """One method's result. Each weight is whole: it includes the event's own.

    Attributes:
        target: For each event of ``target``, in the order given.
        control: Likewise for ``control``. These should describe ``four_tag``.
        replicas: (replicas, events of ``target``): ``target`` again in each bootstrap replica. The spread of any
            histogram over them is its whole statistical error.
    """

    target: FloatArray
    control: FloatArray
    replicas: FloatArray


def _require_sound(name: str, events: Events, variables: Sequence[str]) -> None:
    if not isinstance(events, Events):
        raise UserError(f"{name} must be Events, not {type(events).__name__}")
    if missing := [one for one in variables if one not in events.values]:
        raise UserError(f'network.variables names "{missing[0]}", which is not among the values of {name}')
    columns = {"jets": events.jets, "weight": events.weight, "others": events.others}
    for key, column in (columns | {one: events.values[one] for one in variables}).items():
        if column.dtype.kind not in "biuf" or not np.isfinite(column).all():
            raise UserError(f"{name} has NaN, an infinite value or no number in {key}")
    if (events.jets[..., 0] <= 0).any() or (events.others[..., 0] < 0).any():
        raise UserError(f"{name} has a jet whose pT is not positive. The order is pT, η, φ and mass")
    if (negative := events.weight < 0).any():
        raise UserError(f"{name} has {negative.sum()} negative weight(s), which have no meaning for these methods")


class _Ordered(NamedTuple):
    """Events as a run holds them, and the ``rows`` that they had among so many given."""

    events: Events
    rows: IntArray
    size: int

    @classmethod
    def of(cls, given: Events, years: Array, variables: Sequence[str]) -> "_Ordered":
        """An event of no weight stands for nothing, and takes no part."""
        jets, others = hardest_first(given.jets.astype(float)), hardest_first(given.others).astype(np.float32)
        year = np.searchsorted(years, given.year.astype(years.dtype)).astype(np.int16)
        values = {name: given.values[name] for name in variables}
        rows = canonical_order(jets, given.weight)
        rows = rows[given.weight[rows] > 0]
        return cls(Events(jets, given.weight, others, year, values)[rows], rows, len(given))

    def as_given(self, weight: FloatArray) -> FloatArray:
        whole = np.zeros(self.size)
        whole[self.rows] = weight
        return whole


def _years(parts: Sequence[Events]) -> Array:
    is_text = any(part.year.dtype.kind not in "biuf" for part in parts)
    return np.unique(np.concatenate([part.year.astype(str) if is_text else part.year for part in parts]))


def estimate(
    control: Events,
    four_tag: Events,
    target: Events,
    methods: Sequence[str] | str = tuple(FITTED_METHODS),
    sideband: tuple[Events, Events] | None = None,
    replicas: int = 0,
    seed: int = 0,
    *,
    transport: Mapping[str, Any] | None = None,
    knn: Mapping[str, Any] | None = None,
    network: Mapping[str, Any] | None = None,
    workers: int | None = None,
) -> dict[str, Estimate]:
    """Weight three-tag events so that they predict four-tag ones. A run gives the same weights for the same events.

    Args:
        control: The three-tag events of the CR.
        four_tag: The four-tag events of the CR.
        target: The three-tag events of the SR.
        methods: Any of ``"fvt"``, ``"ot_fvt"``, ``"ot_knn"``, and ``"scaled"`` for plain ABCD.
        sideband: Further three-tag and four-tag events, from beyond the CR, for FvT to learn from. Leave out any
            peak, such as those of ZZ and ZH, as a run does.
        replicas: How many bootstrap replicas to make.
        seed: Of every random number. The order of the events does not matter.
        transport: The keys of that section of a config.
        knn: Likewise.
        network: Likewise. Its ``variables`` are taken from the events' ``values``.
        workers: How many threads to use. By default, all cores. It does not change the result.

    Returns:
        An :class:`Estimate` for each method.

    Raises:
        UserError: For a NaN, a negative weight, too few events, or a wrong setting.

    Example:
        >>> rng = np.random.default_rng(0)
        >>> jets = [rng.uniform([40, -2, -3], [200, 2, 3], (n, 4, 3)) for n in (600, 300, 800)]
        >>> control, four_tag, target = map(Events, jets)
        >>> models = estimate(control, four_tag, target, methods=["fvt", "ot_fvt"], replicas=2)
        >>> round(models["ot_fvt"].target.sum()), models["ot_fvt"].replicas.shape
        (400, (2, 800))
    """
    asked = [keyword(method) for method in ([methods] if isinstance(methods, str) else methods)]
    keys = {
        "methods": [one for one in asked if one != BENCHMARK],
        "transport": transport,
        "knn": knn,
        "network": network,
    }
    settings = method_settings(validated(BackgroundSettings, keys | {"seed": seed}, "estimate"))
    if not (isinstance(replicas, int | np.integer) and replicas >= 0 and (workers is None or workers >= 1)):
        raise UserError("estimate: replicas must be a whole number from 0, and workers at least 1")
    if sideband is not None and (isinstance(sideband, Events) or len(sideband) != 2):
        raise UserError("estimate: sideband must be a pair of Events, three-tag first")
    given = {"control": control, "four_tag": four_tag, "target": target}
    given |= {f"sideband[{k}]": events for k, events in enumerate(sideband or ())}
    for name, events in given.items():
        _require_sound(name, events, settings.network.variables)
    years = _years(list(given.values()))
    ours, theirs, goal, *beyond = (_Ordered.of(one, years, settings.network.variables) for one in given.values())
    year_names = list(map(str, years)) if len(years) > 1 else [""]
    if reason := shortage(YearsOf(ours.events.year, theirs.events.year, goal.events.year), year_names, settings):
        raise UserError(f"estimate: {reason}")

    further = Sideband(*(one.events for one in beyond)) if beyond and all(len(one.events) for one in beyond) else None
    problem = Extrapolation(ours.events, theirs.events, goal.events, further)
    runner = MethodRunner(settings, Threads(workers), traced=False)
    with threadpool_limits(1):
        ingredients = runner.solve(problem).ingredients
        predictions = runner.predict(problem, ingredients)
        drawn = find_replicas(runner, problem, lambda: Rerun.of(runner, problem, ingredients), replicas)
    estimates = {}
    for method in asked:
        rows = np.zeros((replicas, goal.size))
        for row, one, copies in zip(rows, drawn, target_copies(seed, replicas, len(goal.rows)), strict=True):
            row[goal.rows] = one[method].target * copies
        estimates[method] = Estimate(
            goal.as_given(predictions[method].target), ours.as_given(predictions[method].control), rows
        )
    return estimates
