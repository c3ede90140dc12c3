"""Classifiers on disk, as plain arrays under fixed names."""

import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from hh4b_coffea.arrays import Array, FloatArray, IntArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.networks.classifier import Classifier
from hh4b_coffea.background.networks.hypothesis import Hypothesis
from hh4b_coffea.background.networks.inputs import ScaledVariable, View
from hh4b_coffea.background.networks.learning import AnyClassifier, variables_of
from hh4b_coffea.background.networks.network import Architecture
from hh4b_coffea.background.networks.own_classifier import OwnClassifier
from hh4b_coffea.errors import UserError
from hh4b_coffea.work.versions import FORMAT_VERSION, require_format


class Copies(NamedTuple):
    """A classifier's copies with fewer inputs: the ``four_jets`` alone, or only the ``declared`` variables."""

    four_jets: AnyClassifier | None = None
    declared: AnyClassifier | None = None


def _to_arrays(model: AnyClassifier) -> dict[str, ArrayLike]:
    arrays: dict[str, ArrayLike] = {name: getattr(model, name) for name in ("seed", "offset", "curves", "baseline")}
    assert not isinstance(model, OwnClassifier)
    if not isinstance(model, Classifier):
        return arrays | {f"state.{name}": value for name, value in model.state.items()}
    widths, sees = (model.architecture.width, model.architecture.event_width), (model.view.rest, model.view.years)
    if model.view.hypothesis:
        arrays["hypothesis"] = model.view.hypothesis
    if variables := model.view.variables:
        arrays |= {"variables": [one.name for one in variables], "scalings": [one[1:] for one in variables]}
    return arrays | {"parameters": model.parameters, "widths": widths, "detail": model.view.detail, "sees": sees}


def _from_arrays(arrays: Mapping[str, Array]) -> AnyClassifier:
    """Format 1 has the paper's network alone, with one offset. From format 3 on, a ramp follows the parameters."""
    common = int(arrays["seed"]), np.atleast_1d(arrays["offset"]), arrays["curves"], float(arrays["baseline"])
    if "parameters" not in arrays:
        from hh4b_coffea.background.networks.paper_classifier import PaperClassifier

        state = {name.removeprefix("state."): value for name, value in arrays.items() if name.startswith("state.")}
        return PaperClassifier(state, *common)
    (width, event_width), (rest, years) = arrays["widths"].tolist(), arrays["sees"].tolist()
    scalings = zip(arrays.get("variables", ()), arrays.get("scalings", ()), strict=True)
    variables = tuple(ScaledVariable(str(name), *scaling.tolist()) for name, scaling in scalings)
    hypothesis = Hypothesis(*arrays["hypothesis"].tolist()) if "hypothesis" in arrays else None
    view = View(arrays["detail"].item(), bool(rest), years, variables, hypothesis)
    return Classifier(view, Architecture(width, event_width, view.event_inputs), arrays["parameters"], *common)


def _copy(kind: str, arrays: Mapping[str, Array]) -> AnyClassifier | None:
    prefix = f"{kind}."
    of_the_copy = {name.removeprefix(prefix): value for name, value in arrays.items() if name.startswith(prefix)}
    return _from_arrays(of_the_copy) if of_the_copy else None


def write_classifier(path: Path, model: AnyClassifier, copies: Copies, years: list[str]) -> None:
    arrays = {"format_version": FORMAT_VERSION, "kind": path.stem.partition("_")[0], "years": years} | _to_arrays(model)
    for kind, copy in copies._asdict().items():
        if copy:
            arrays |= {f"{kind}.{name}": value for name, value in _to_arrays(copy).items()}
    path.parent.mkdir(exist_ok=True)
    np.savez(path, **arrays)  # type: ignore[arg-type]


def _checked(jets: ArrayLike, name: str, padded: bool) -> FloatArray:
    events = np.asarray(jets, dtype=np.float64)
    if (
        events.shape[1:] != (4, 4)
        or not np.isfinite(events).all()
        or (events[..., 0] < (0 if padded else 1e-300)).any()
    ):
        raise ValueError(
            f"{name} must be finite, with positive pT, in shape (events, 4, 4); the shape is {events.shape}"
        )
    return events


class StoredClassifier:
    """A run's FvT or SvB network, to score further events with.

    Args:
        path: The run's ``models/fvt.npz`` or ``models/svb.npz``. The file holds no pickle.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        try:
            with np.load(path, allow_pickle=False) as stored:
                arrays = dict(stored)
            require_format(int(arrays["format_version"]), Path(path))
            self._whole = _from_arrays(arrays)
            self._copies = Copies(*(_copy(kind, arrays) for kind in Copies._fields))
            self._kind, self._years = str(arrays["kind"]), [str(year) for year in arrays.get("years", [""])]
        except UserError:
            raise
        except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile) as error:
            raise UserError(f"{path} is not a stored classifier ({error})") from None

    def _year(self, year: str | int | None, size: int) -> IntArray:
        if len(self._years) > 1 and str(year) not in self._years:
            raise ValueError(f"year must be one of {', '.join(self._years)}, not {year}")
        return np.full(size, self._years.index(str(year)) if len(self._years) > 1 else 0)

    def score(
        self,
        jets: ArrayLike,
        in_cr: ArrayLike = False,
        *,
        others: ArrayLike | None = None,
        year: str | int | None = None,
        values: Mapping[str, ArrayLike] | None = None,
    ) -> FloatArray:
        """Score events.

        Args:
            jets: The four candidates, (n, 4, 4): pT, η, φ and mass, in GeV.
            in_cr: True for CR events, (n,). They are scored as in the run, by networks that did not train on them.
            others: The four hardest other jets, (n, 4, 4), padded with zeros.
            year: The events' year, if the run had several.
            values: By name, (n,) of each of the run's ``network.variables`` for FvT, or ``svb.variables`` for SvB.
                FvT also sees the variables that the fit, a category or SvB uses. Unless you give all of those too,
                its scores are from a network that learnt without them.

        Returns:
            The scores ψ, (n,). For FvT, ψ / (1 − ψ) is the multijet transfer factor. With ``others`` and any ``year``
            and ``values`` they are the run's own. Without them, they are from networks that learnt from the four
            candidates alone.

        Example:
            >>> fvt = hh4b_coffea.StoredClassifier("results/models/fvt.npz")
            >>> jets = [[[90, 0.1, 0.0, 10], [80, 1.0, 3.0, 9], [60, -0.5, 1.0, 8], [50, 0.3, -2.0, 7]]]
            >>> score = fvt.score(jets)
            >>> transfer_factor = score / (1 - score)
            >>> transfer_factor.shape
            (1,)
        """
        events, model = Events(_checked(jets, "jets", padded=False)), self._copies.four_jets
        if others is not None or year is not None or values is not None or model is None:
            model = self._whole
            if self._copies.declared and set(variables_of(model)) - set(values or {}):
                model = self._copies.declared
            if others is None and isinstance(model, Classifier) and model.view.rest:
                raise ValueError("this classifier sees the other jets too: give others with year")
            rest = events.others if others is None else _checked(others, "others", padded=True)
            if len(rest) != len(events):
                raise ValueError(f"others has {len(rest)} events, and jets {len(events)}")
            present_first = np.argsort(rest[..., :1] == 0, axis=1, kind="stable")
            rest = np.take_along_axis(rest, present_first, axis=1)
            if missing := [name for name in variables_of(model) if name not in (values or {})]:
                raise ValueError(f"this classifier sees {', '.join(missing)} too: give that in values")
            seen = {name: np.asarray(one, float) for name, one in (values or {}).items() if name in variables_of(model)}
            events = Events(events.jets, events.weight, rest, self._year(year, len(events)), seen)
        return expit(model.logit(events, np.asarray(in_cr, bool) | (self._kind == "svb")))
