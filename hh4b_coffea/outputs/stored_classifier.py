"""Classifiers on disk, as plain arrays under fixed names."""

import os
import zipfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from hh4b_coffea.arrays import Array, FloatArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.jets import require_sound_jets
from hh4b_coffea.background.networks.classifier import Classifier
from hh4b_coffea.background.networks.event.classifier import EventClassifier
from hh4b_coffea.background.networks.four_jets.view import FourJetView
from hh4b_coffea.background.networks.identity import marks_of
from hh4b_coffea.background.networks.storing import classifier_arrays, classifier_from, under
from hh4b_coffea.background.ranks import with_missing_lowest
from hh4b_coffea.errors import UserError
from hh4b_coffea.work.versions import FORMAT_VERSION, require_format


class Copies(NamedTuple):
    """A classifier's copies with fewer inputs: the ``four_jets`` alone, or only the ``declared`` variables."""

    four_jets: Classifier | None = None
    declared: Classifier | None = None


def _stored_copy(kind: str, arrays: Mapping[str, Array]) -> Classifier | None:
    of_the_copy = under(f"{kind}.", arrays)
    return classifier_from(of_the_copy) if of_the_copy else None


def write_classifier(path: Path, model: Classifier, copies: Copies, years: list[str], table: list[str]) -> None:
    """Write a classifier with its copies. The ``path`` begins with its kind: fvt.npz, svb.npz or svb_<signal>.npz.

    ``table`` names a table's masses and features, from which an event's fold follows.
    """
    arrays: dict[str, ArrayLike] = {
        "format_version": FORMAT_VERSION,
        "kind": path.stem.partition("_")[0],
        "years": years,
    }
    arrays |= classifier_arrays(model)
    if table:
        arrays["marked_by"] = table
    for kind, copy in copies._asdict().items():
        if copy:
            arrays |= {f"{kind}.{name}": value for name, value in classifier_arrays(copy).items()}
    path.parent.mkdir(exist_ok=True)
    np.savez(path, **arrays)  # type: ignore[arg-type]


def read_classifier(path: Path) -> Classifier:
    """The classifier in such a file, without its copies."""
    return StoredClassifier(path)._whole


def _four_jets_each(given: ArrayLike | None, name: str) -> FloatArray:
    jets = np.asarray(given, dtype=np.float64)
    if jets.shape[1:] != (4, 4):
        raise ValueError(f"{name} must have the shape (events, 4, 4), not {jets.shape}")
    return jets


def _candidates(given: ArrayLike | None) -> Events:
    """The user's ``jets``, checked."""
    jets = _four_jets_each(given, "jets")
    require_sound_jets(jets, "jets")
    return Events(jets)


def _other_jets(given: ArrayLike, events: int) -> FloatArray:
    """The user's ``others``, checked, and with each event's padding moved to its end."""
    others = _four_jets_each(given, "others")
    require_sound_jets(others, "others", may_be_empty=True)
    if len(others) != events:
        raise ValueError(f"others has {len(others)} events, and jets {events}")
    present_first = np.argsort(others[..., :1] == 0, axis=1, kind="stable")
    return np.take_along_axis(others, present_first, axis=1)


def _values_for(model: Classifier, given: Mapping[str, ArrayLike]) -> dict[str, FloatArray]:
    """Those of the user's ``values`` that a classifier sees. It must get them all."""
    missing = [name for name in model.variables if name not in given]
    if missing:
        raise ValueError(f"this classifier sees {', '.join(missing)} too: give that in values")
    return {name: np.asarray(values, float) for name, values in given.items() if name in model.variables}


def _sees_other_jets(model: Classifier) -> bool:
    return isinstance(model, EventClassifier) and isinstance(model.view, FourJetView) and model.view.rest


class StoredClassifier:
    """A run's FvT or SvB network, to score further events with.

    It is the network alone, and no background model: it has no subtraction, no replicas and no OT method. To weight
    events, use ``Result.model``.

    Args:
        path: The run's ``models/fvt.npz`` or ``models/svb.npz``. The file holds no pickle.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        try:
            with np.load(path, allow_pickle=False) as stored:
                arrays = dict(stored)
            require_format(int(arrays["format_version"]), Path(path))
            self._whole = classifier_from(arrays)
            self._copies = Copies(_stored_copy("four_jets", arrays), _stored_copy("declared", arrays))
            self._marked_by = arrays["marked_by"].tolist() if "marked_by" in arrays else []
            self._kind = str(arrays["kind"])
            self._years = [str(year) for year in arrays.get("years", [""])]
        except UserError:
            raise
        except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile) as error:
            raise UserError(f"{path} is not a stored classifier ({error})") from None

    def _year_number(self, year: str | int | None) -> int:
        if len(self._years) <= 1:
            return 0
        if str(year) not in self._years:
            raise ValueError(f"year must be one of {', '.join(self._years)}, not {year}")
        return self._years.index(str(year))

    def _fullest_model(self, values: Mapping[str, ArrayLike]) -> Classifier:
        """The run's own classifier, or if it needs more than these ``values`` its copy with the declared variables."""
        lacks_some = not set(self._whole.variables) <= set(values)
        return self._copies.declared if lacks_some and self._copies.declared else self._whole

    def _rows_of_a_table(self, values: dict[str, FloatArray], year: str | int | None) -> Events:
        events = Events(values={name: with_missing_lowest(column) for name, column in values.items()})
        years = np.full(len(events), self._year_number(year))
        return replace(events, year=years, _marks=marks_of(events, self._marked_by))

    def score(
        self,
        jets: ArrayLike | None = None,
        in_cr: ArrayLike = False,
        *,
        others: ArrayLike | None = None,
        year: str | int | None = None,
        values: Mapping[str, ArrayLike] | None = None,
    ) -> FloatArray:
        """Score events.

        Args:
            jets: The four candidates, (n, 4, 4): pT, η, φ and mass, in GeV. A table has none, and needs its masses and
                features in ``values``.
            in_cr: True for CR events, (n,). They are scored as in the run, by networks that did not train on them.
            others: The four hardest other jets, (n, 4, 4), padded with zeros.
            year: The events' year, if the run had several.
            values: By name, (n,) of each of the run's ``network.variables`` for FvT, or ``svb.variables`` for SvB.
                FvT also sees the variables that the fit, a category or SvB uses. Unless you give all of those too,
                its scores are from a network that learnt without them.

        Returns:
            The scores ψ, (n,). With ``others`` and any ``year`` and ``values`` they are the run's own. Without them,
            they are from networks that learnt from the four candidates alone. For FvT, ψ / (1 − ψ) is the transfer
            factor of a multijet event. As a weight for data that also hold tt̄, it is too high.

        Example:
            >>> fvt = hh4b_coffea.StoredClassifier("results/models/fvt.npz")
            >>> jets = [[[90, 0.1, 0.0, 10], [80, 1.0, 3.0, 9], [60, -0.5, 1.0, 8], [50, 0.3, -2.0, 7]]]
            >>> score = fvt.score(jets)
            >>> transfer_factor = score / (1 - score)
            >>> transfer_factor.shape
            (1,)
        """
        has_candidates_alone = others is None and year is None and values is None
        if self._marked_by:
            model = self._fullest_model(values or {})
            events = self._rows_of_a_table(_values_for(model, values or {}), year)
        elif has_candidates_alone and self._copies.four_jets is not None:
            model = self._copies.four_jets
            events = _candidates(jets)
        else:
            events = _candidates(jets)
            model = self._fullest_model(values or {})
            if others is None and _sees_other_jets(model):
                raise ValueError("this classifier sees the other jets too: give others with year")
            other_jets = events.others if others is None else _other_jets(others, len(events))
            seen = _values_for(model, values or {})
            years = np.full(len(events), self._year_number(year))
            events = Events(events.jets, events.weight, other_jets, years, seen)
        # SvB has learnt from the SR, so it scores every event as FvT scores those of the CR.
        out_of_fold = np.asarray(in_cr, bool) | (self._kind == "svb")
        return expit(model.logit(events, out_of_fold))
