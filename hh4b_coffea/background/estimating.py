"""``estimate``: the methods on a user's arrays."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from hh4b_coffea.arrays import Array, FloatArray, IntArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.jets import hardest_first, require_sound_jets
from hh4b_coffea.background.methods.catalogue import BENCHMARK, FITTED_METHODS
from hh4b_coffea.background.methods.extrapolation import BothTags, Extrapolation
from hh4b_coffea.background.methods.replicas import find_replicas, target_copies
from hh4b_coffea.background.methods.rerun import Reruns
from hh4b_coffea.background.methods.settings import MethodSettings
from hh4b_coffea.background.methods.shortage import YearsOf, shortage
from hh4b_coffea.background.methods.training import train_methods
from hh4b_coffea.background.networks.identity import canonical_order
from hh4b_coffea.background.options import MethodOptions
from hh4b_coffea.errors import UserError
from hh4b_coffea.sections import keyword, validated
from hh4b_coffea.work.resources import Resources
from hh4b_coffea.work.tasks import Threads

_SIDEBAND = ("sideband[0]", "sideband[1]")  # What a message calls its three-tag and its four-tag events.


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
    """Refuse events that the methods cannot use. ``name`` is that of the user's argument."""
    if not isinstance(events, Events):
        raise UserError(f"{name} must be Events, not {type(events).__name__}")
    if missing := [variable for variable in variables if variable not in events.values]:
        raise UserError(f'network.variables names "{missing[0]}", which is not among the values of {name}')
    require_sound_jets(events.jets, name)
    require_sound_jets(events.others, f"{name}.others", may_be_empty=True)
    for key, column in {"weight": events.weight, **events.with_only(variables).values}.items():
        if column.dtype.kind not in "biuf" or not np.isfinite(column).all():
            raise UserError(f"{name} has NaN, an infinite value or no number in {key}")
    if negative := np.count_nonzero(events.weight < 0):
        raise UserError(f"{name} has {negative} negative weight(s), which have no meaning for these methods")


class _Ordered(NamedTuple):
    """Events in the order and the form that a run gives them, and the ``rows`` that they had among ``size`` given."""

    events: Events
    rows: IntArray
    size: int

    @classmethod
    def of(cls, given: Events, years: Array, variables: Sequence[str]) -> "_Ordered":
        """From the user's events, with each year as its place among the ``years``. One of no weight takes no part."""
        events = Events(
            jets=hardest_first(given.jets.astype(float)),
            weight=given.weight,
            others=hardest_first(given.others).astype(np.float32),
            year=np.searchsorted(years, given.year.astype(years.dtype)).astype(np.int16),
            values=given.with_only(variables).values,
        )
        rows = canonical_order(events.jets, events.weight)
        rows = rows[events.weight[rows] > 0]
        return cls(events[rows], rows, len(given))

    def as_given(self, weight: FloatArray) -> FloatArray:
        """Weights of the ordered events, back in the user's order."""
        whole = np.zeros(self.size)
        whole[self.rows] = weight
        return whole


def _years(parts: Iterable[Events]) -> Array:
    """All the years that occur, in order. They are text if any part's are."""
    years = [part.year for part in parts]
    if any(year.dtype.kind not in "biuf" for year in years):
        years = [year.astype(str) for year in years]
    return np.unique(np.concatenate(years))


def _settings(methods: list[str], **keys: Any) -> MethodSettings:
    """The settings that follow from the user's keys. It logs each value that one key has chosen for another."""
    ours = [method for method in methods if method != BENCHMARK]
    options = validated(MethodOptions, keys | {"methods": ours}, "estimate")
    if options.network.is_papers and options.network.variables:
        raise UserError("estimate: network.variables: the paper's network sees the four candidates alone")
    for choice in options.choices():
        logging.getLogger("hh4b_coffea").warning("estimate: %s", choice)
    return options.for_four_jets()


def _ordered(given: dict[str, Events], settings: MethodSettings) -> dict[str, _Ordered]:
    """The user's events by their names, once they are found sound and enough."""
    for name, events in given.items():
        _require_sound(name, events, settings.variables)
    years = _years(given.values())
    ordered = {name: _Ordered.of(events, years, settings.variables) for name, events in given.items()}
    year_names = list(map(str, years)) if len(years) > 1 else [""]
    of_each = YearsOf(ordered["control"].events.year, ordered["four_tag"].events.year, ordered["target"].events.year)
    if reason := shortage(of_each, year_names, settings):
        raise UserError(f"estimate: {reason}")
    return ordered


def _extrapolation(ordered: dict[str, _Ordered]) -> Extrapolation:
    """The user's events as one problem. A sideband counts only if it has events of both kinds."""
    events = {name: part.events for name, part in ordered.items()}
    sideband = None
    if all(name in events and len(events[name]) for name in _SIDEBAND):
        sideband = BothTags(*(events[name] for name in _SIDEBAND))
    return Extrapolation(events["control"], events["four_tag"], events["target"], sideband)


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
    settings = _settings(asked, transport=transport, knn=knn, network=network, seed=seed)
    is_a_count = isinstance(replicas, int | np.integer) and replicas >= 0
    if not (is_a_count and (workers is None or workers >= 1)):
        raise UserError("estimate: replicas must be a whole number from 0, and workers at least 1")
    if sideband is not None and (isinstance(sideband, Events) or len(sideband) != 2):
        raise UserError("estimate: sideband must be a pair of Events, three-tag first")
    given = {"control": control, "four_tag": four_tag, "target": target}
    if sideband is not None:
        given.update(zip(_SIDEBAND, sideband, strict=True))
    ordered = _ordered(given, settings)

    resources = Resources(Threads(workers))
    with threadpool_limits(1):
        trained = train_methods(_extrapolation(ordered), settings, resources)
        by_replica = find_replicas(Reruns(trained, resources), replicas)

    estimates = {}
    for method in asked:
        prediction = trained.predictions[method]
        resampled = np.zeros((replicas, len(target)))
        for number, copies in enumerate(target_copies(seed, replicas, len(prediction.target))):
            resampled[number] = ordered["target"].as_given(by_replica[number][method].target * copies)
        estimates[method] = Estimate(
            target=ordered["target"].as_given(prediction.target),
            control=ordered["control"].as_given(prediction.control),
            replicas=resampled,
        )
    return estimates
