"""Whether there are enough events for the methods to run."""

from typing import NamedTuple

from hh4b_coffea.arrays import IntArray
from hh4b_coffea.background.methods.settings import MethodSettings


class YearsOf(NamedTuple):
    """The year of each event of an extrapolation."""

    control: IntArray
    four_tag: IntArray
    target: IntArray


def shortage(
    years: YearsOf, year_names: list[str], settings: MethodSettings, control: str = "CR", target: str = "SR"
) -> str | None:
    """Why the methods cannot run on so few events, if they cannot. ``control`` and ``target`` name the regions."""
    trains = settings.uses_classifier or settings.used_reweighting
    # The fewest events that each config key asks for in a year.
    for_batches = {"transport.batches": settings.batches} if settings.batches and settings.uses_transport else {}
    for_neighbours = {"knn.k": settings.sharing.k} if settings.uses_neighbours else {}
    for_folds = {"network.folds": settings.fvt.recipe.training.folds} if trains else {}
    needs = [
        ("three_tag", control, years.control, for_batches | for_neighbours | for_folds),
        ("four_tag", control, years.four_tag, for_folds),
        ("three_tag", target, years.target, for_batches),
    ]
    for sample, region, year_of_each, least_by_key in needs:
        for year, year_name in enumerate(year_names):
            title = f"{sample} of {year_name}" if year_name else sample
            count = int((year_of_each == year).sum())
            if count == 0:
                return f"{title} has no events of positive weight in the {region}, and the methods need some"
            for key, least in least_by_key.items():
                if count < least:
                    return f"{title} has {count} events of positive weight in the {region}, fewer than {key} = {least}"
    return None
