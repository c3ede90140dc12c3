"""What differs between two runs, and whether by more than training noise."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from hh4b_coffea.comparing import quantities
from hh4b_coffea.comparing.quantities import Named, Quantity, Shape
from hh4b_coffea.config.roles import DATA_CATEGORIES
from hh4b_coffea.plots.inputs import FigureInputs
from hh4b_coffea.summary.comparison import ComparisonSummary, Difference, KeyDifference, ShapeDifference
from hh4b_coffea.summary.run import Summary
from hh4b_coffea.work.versions import FORMAT_VERSION

_TIMES_THE_NOISE = 2
_ROUNDING = 1e-6


def _key_differences(a: Any, b: Any, key: str = "") -> Iterator[KeyDifference]:
    if isinstance(a, dict) and isinstance(b, dict):
        for name in a | b:
            if not (name in a and name in b) and not (a.get(name) or b.get(name)):
                continue  # An earlier release lacks the key, and the other run leaves it empty.
            yield from _key_differences(a.get(name), b.get(name), f"{key}.{name}" if key else name)
        if key == "fit.categories" and a.keys() == b.keys() and list(a) != list(b):  # An event joins the first.
            yield KeyDifference(key=key, a=list(a), b=list(b))
    elif a != b:
        yield KeyDifference(key=key, a=a, b=b)


def _difference(name: str, a: Quantity | None, b: Quantity | None) -> Difference:
    if a is None or b is None:
        return Difference(name=name, a=a.value if a else None, b=b.value if b else None, noise=None, beyond_noise=False)
    noise = math.hypot(a.noise, b.noise)
    is_alike = math.isclose(a.value, b.value, rel_tol=_ROUNDING, abs_tol=_TIMES_THE_NOISE * noise)
    return Difference(name=name, a=a.value, b=b.value, noise=noise, beyond_noise=not is_alike)


def _differences(quantities_of: Callable[[Summary], Named], a: Summary, b: Summary) -> list[Difference]:
    of_a, of_b = dict(quantities_of(a)), dict(quantities_of(b))
    return [_difference(name, of_a.get(name), of_b.get(name)) for name in of_a | of_b]


def _shape_difference(variable: str, a: Shape, b: Shape) -> ShapeDifference:
    noise = np.hypot(a.noise, b.noise)
    worst = int(np.argmax(np.abs(a.shares - b.shares) / np.where(noise > 0, noise, np.inf)))
    in_that_bin = _difference(variable, *(Quantity(shape.shares[worst], shape.noise[worst]) for shape in (a, b)))
    return ShapeDifference(**in_that_bin.model_dump(), low=a.edges[worst], high=a.edges[worst + 1])


def _remarks(a: Summary, b: Summary, rebinned: list[str]) -> Iterator[str]:
    versions = [summary.versions.get("hh4b_coffea") for summary in (a, b)]
    if versions[0] != versions[1] or a.format_version != b.format_version:
        first, second = (
            f"{version}, in format {run.format_version}" for version, run in zip(versions, (a, b), strict=True)
        )
        yield f"A is from hh4b_coffea {first}. B is from {second}."
    if a.main_method != b.main_method:
        yield f"A recommends {a.main_method} and B {b.main_method}: their shapes and further signals use those."
    if bool(a.settings.blind) != bool(b.settings.blind):
        yield "Only one run is blind. Unblinding moves the expected limit, whose background is then fitted to the data."
    if any(a.events[category].CR != b.events[category].CR for category in DATA_CATEGORIES):
        yield "The two runs have not selected the same data. Their statistical errors then add to the noise below."
    if rebinned:
        yield f"These variables have other bins in each run, and are not compared: {', '.join(rebinned)}."
    verdicts = [summary.validation.verdict if summary.validation else "untested" for summary in (a, b)]
    if verdicts[0] != verdicts[1]:
        yield f"The validation's verdict is {verdicts[0]} in A, and {verdicts[1]} in B."
    yield from (f"Only A warns: {warning}" for warning in a.warnings if warning not in b.warnings)
    yield from (f"Only B warns: {warning}" for warning in b.warnings if warning not in a.warnings)


def compare(a: FigureInputs, b: FigureInputs, runs: dict[str, str]) -> ComparisonSummary:
    """The comparison of the content of two output folders, whose paths are ``runs``."""
    shapes_a, shapes_b = quantities.shapes(a), quantities.shapes(b)
    shared = [name for name in shapes_a if name in shapes_b]
    rebinned = [name for name in shared if shapes_a[name].edges != shapes_b[name].edges]
    return ComparisonSummary(
        format_version=FORMAT_VERSION,
        runs=runs,
        remarks=list(_remarks(a.summary, b.summary, rebinned)),
        config=list(_key_differences(a.summary.config, b.summary.config)),
        yields=_differences(quantities.yields, a.summary, b.summary),
        shapes=[_shape_difference(name, shapes_a[name], shapes_b[name]) for name in shared if name not in rebinned],
        uncertainties=_differences(quantities.uncertainties, a.summary, b.summary),
        limits=_differences(quantities.limits, a.summary, b.summary),
    )
