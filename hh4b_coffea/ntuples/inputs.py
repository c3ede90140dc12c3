"""Opening every input before any long work, to learn its layout or what is wrong with it."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from hh4b_coffea.config.sample_settings import SampleSettings
from hh4b_coffea.config.years import Period, titled
from hh4b_coffea.errors import UnreadableError, UserError
from hh4b_coffea.ntuples.files import FileLister
from hh4b_coffea.ntuples.golden import GoldenJson, read_golden_json
from hh4b_coffea.ntuples.naming import first_few
from hh4b_coffea.ntuples.opening import InputFile, Request, open_input
from hh4b_coffea.ntuples.paths import identity
from hh4b_coffea.ntuples.triggers import DataTriggers
from hh4b_coffea.ntuples.variations import require_moved_branches
from hh4b_coffea.work.tasks import SERIAL, Pool

_FILES_WORTH_A_POOL = 16


@dataclass(frozen=True)
class BadFile:
    """A file that cannot be used. The ``reason`` is in words that follow its path, and ``year`` is a name."""

    sample: str
    path: str
    reason: str
    year: str = ""
    part: str = ""

    def __str__(self) -> str:
        return f"{titled(self.sample, self.year, self.part)}: {self.path} {self.reason}"


def _description(files: list[InputFile]) -> str:
    """The size, the datasets, the formats and the weights of some files, in words."""
    layouts = [file.layout for file in files if file.layout]
    datasets = list(dict.fromkeys(file.origin.dataset for file in files if file.origin.dataset))
    formats = sorted({layout.format for layout in layouts})
    weights = sorted({" × ".join(layout.weights) for layout in layouts if layout.weights})
    text = f"{sum(file.entries_read for file in files):,} events in {len(files)} file(s)"
    if datasets:
        text += f" of {first_few(datasets)}"
    text += f", format {', '.join(formats) or 'none'}"
    if weights:
        text += f", weighted by {' or '.join(weights)}"
    return text


@dataclass(frozen=True)
class Inputs:
    """The ``files`` of a run and those that are ``skipped``, with the golden JSON and the name of each year."""

    files: list[InputFile]
    skipped: list[BadFile]
    golden_jsons: list[GoldenJson | None]
    years: list[str]

    def describe(self) -> Iterator[str]:
        """A line for each sample or part of each year, and one for each skipped file."""
        groups = defaultdict(list)
        for file in self.files:
            groups[file.year, file.sample, file.part].append(file)
        for (year, sample, part), files in groups.items():
            yield f"{titled(sample, self.years[year], part)}: {_description(files)}"
        for bad in self.skipped:
            yield f"skipping {bad}"


def skippable(file: InputFile | Request, year: str, error: UserError, config: SampleSettings) -> BadFile:
    """The record of a file that may be skipped for this error. If it may not, raises the error with the file's name."""
    bad = BadFile(file.sample, file.path, str(error), year, file.part)
    if config.skip_bad_files and isinstance(error, UnreadableError):
        return bad
    raise UserError(str(bad)) from None


def _open_or_skip(config: SampleSettings, request: Request) -> InputFile | BadFile:
    try:
        return open_input(config, request)
    except UserError as error:
        return skippable(request, request.period.name, error, config)


def _data_triggers(data: list[InputFile | BadFile], year: int) -> DataTriggers | None:
    files = [file for file in data if isinstance(file, InputFile) and file.year == year]
    return DataTriggers.in_files(
        three_tag=[file.layout for file in files if file.layout and file.sample == "three_tag"],
        four_tag=[file.layout for file in files if file.layout and file.sample == "four_tag"],
    )


def _open_all(requests: list[Request], config: SampleSettings, pool: Pool) -> list[InputFile | BadFile]:
    """The files in the order of the requests. The data are opened first, since simulation takes its triggers."""
    for_data = [request for request in requests if not request.role.simulated]
    data = list(pool.map(_open_or_skip, config, for_data))

    triggers = [_data_triggers(data, year) for year in range(len(config.year_names))]
    for_simulation = [
        request._replace(data_triggers=triggers[request.year]) for request in requests if request.role.simulated
    ]
    simulation = list(pool.map(_open_or_skip, config, for_simulation)) if for_simulation else []

    next_data = iter(data)
    next_simulation = iter(simulation)
    return [next(next_simulation if request.role.simulated else next_data) for request in requests]


def require_files_left(periods: list[Period], files: list[InputFile], skipped: list[BadFile]) -> None:
    """Refuses to skip all the files of a dataset, or one that its given sum of weights includes."""
    by_name = {period.name: period for period in periods}
    with_files = {(file.sample, file.part, periods[file.year].name) for file in files}
    for bad in skipped:
        period = by_name[bad.year]
        if (bad.sample, bad.part, bad.year) not in with_files:
            raise UserError(f"{titled(bad.sample, bad.year, bad.part)}: no file can be read; {bad.path} {bad.reason}")
        if period.samples[bad.sample].by_part[bad.part].sum_of_weights:
            key = period.roles[bad.sample].key_of(bad.part)
            raise UserError(f"{bad}. It cannot be skipped, since {key}.sum_of_weights includes it")


def _require_one_year_each(requests: list[Request]) -> None:
    """A file of data belongs to one year. Simulation may serve several, but under a path for each."""
    first_requests: dict[object, Request] = {}
    for request in requests:
        key = (request.sample, request.path) if request.role.simulated else identity(request.path)
        first = first_requests.setdefault(key, request)
        if first.year == request.year:
            continue
        in_both = f"{request.sample}: {request.path} is in both {first.period.name} and {request.period.name}"
        if request.role.simulated:
            raise UserError(
                f"{in_both}, but a path has one friend tree, with one year's weights. To share simulation between "
                "years, link the file under a name for each"
            )
        raise UserError(f"{in_both}, so its events would count twice. Put {{year}} in the path")


def _require_one_part_each(requests: list[Request]) -> None:
    first_parts: dict[object, str] = {}
    for request in requests:
        if not request.part:
            continue
        key = (request.sample, request.year, identity(request.path))
        first_part = first_parts.setdefault(key, request.part)
        if first_part != request.part:
            raise UserError(
                f"{titled(request.sample, request.period.name)}: {request.path} is in both the parts {first_part} and "
                f"{request.part}, so its events would count twice"
            )


def _require_no_stray_simulation(files: list[InputFile]) -> None:
    """Simulation may be put among the data, as in a test of the fit, but only by name and not by a pattern."""
    swept_up = [file for file in files if file.origin.pattern and not file.role.simulated]
    data = [file for file in swept_up if file.layout and not file.layout.simulated]
    simulation = [file for file in swept_up if file.layout and file.layout.simulated]
    patterns_of_data = {(file.sample, file.year, file.origin.pattern) for file in data}
    for file in simulation:
        if (file.sample, file.year, file.origin.pattern) in patterns_of_data:
            raise UserError(
                f'{file.sample}: "{file.origin.pattern}" holds both data and simulation, such as {file.path}. Narrow '
                "it down to the data; or if that is meant, name the simulation on its own, in files or datasets"
            )


def _require_one_regression(files: list[InputFile], regression: list[str]) -> None:
    """A preset's ``regression`` is left out where a file lacks its branch. That must then be so in all."""
    if not regression:
        return
    branch = regression[0]
    with_it = [file for file in files if file.layout and file.layout.regression.factors]
    without = [file for file in files if file.layout and branch in file.layout.absent]
    if with_it and without:
        raise UserError(
            f'{without[0].sample}: {without[0].path} has no branch "{branch}", though {with_it[0].path} has, so their '
            "masses would not be alike. Set selection.jet_regression: [] to do without it in all"
        )


def _requests(periods: list[Period], lister: FileLister) -> list[Request]:
    requests = []
    for year, period in enumerate(periods):
        for sample, part in period.datasets:
            requests += [Request(sample, year, period, file, part) for file in lister.files(sample, part, period)]
    return requests


def open_inputs(
    config: SampleSettings, folder: Path, pool: Pool = SERIAL, whole: SampleSettings | None = None
) -> Inputs:
    """Every file of a config, with its layout. Paths start from the ``folder``.

    If ``config`` leaves out samples of a ``whole`` one, they are not opened, and no other takes their datasets.
    """
    lister = FileLister(whole.periods if whole else config.periods, folder)
    inputs = open_requests(_requests(config.periods, lister), config, pool)
    require_moved_branches(config.systematics, [file.layout for file in inputs.files if file.layout])
    return inputs


def open_further_files(names: list[str], sample: str, year: int, config: SampleSettings, pool: Pool) -> Inputs:
    """Files that the config does not name, as more of one ``sample`` in one year. Paths start from here."""
    period = config.periods[year]
    keys = period.samples[sample].model_copy(update={"files": names, "fileset": None, "datasets": None})
    with_these_files = replace(period, samples={sample: keys})
    files = FileLister([with_these_files], Path.cwd()).files(sample, "", with_these_files)
    return open_requests([Request(sample, year, period, file) for file in files], config, pool)


def open_requests(requests: list[Request], config: SampleSettings, pool: Pool) -> Inputs:
    """The files that are asked for, with their layouts."""
    golden_jsons = [read_golden_json(period.filters.golden_json) for period in config.periods]
    _require_one_year_each(requests)
    _require_one_part_each(requests)

    opened = _open_all(requests, config, pool if len(requests) > _FILES_WORTH_A_POOL else SERIAL)
    files = [file for file in opened if isinstance(file, InputFile)]
    skipped = [file for file in opened if isinstance(file, BadFile)]
    require_files_left(config.periods, files, skipped)
    _require_one_regression(files, config.selection.jet_regression)
    _require_no_stray_simulation(files)
    return Inputs(files, skipped, golden_jsons, config.year_names)
