"""Opening every input before any long work, to learn its layout or what is wrong with it."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from hh4b_coffea.config.events import SampleSettings
from hh4b_coffea.config.years import Period, titled
from hh4b_coffea.errors import UnreadableError, UserError
from hh4b_coffea.ntuples.files import FileLister
from hh4b_coffea.ntuples.golden import GoldenJson, read_golden_json
from hh4b_coffea.ntuples.naming import some
from hh4b_coffea.ntuples.opening import InputFile, Request, open_input
from hh4b_coffea.ntuples.paths import identity
from hh4b_coffea.ntuples.triggers import DataTriggers
from hh4b_coffea.ntuples.variations import require_moved_branches
from hh4b_coffea.work.tasks import SERIAL, Pool

_FILES_WORTH_A_POOL = 16


@dataclass(frozen=True)
class BadFile:
    sample: str
    path: str
    reason: str
    year: str = ""
    part: str = ""

    def __str__(self) -> str:
        return f"{titled(self.sample, self.year, self.part)}: {self.path} {self.reason}"


@dataclass(frozen=True)
class Inputs:
    files: list[InputFile]
    skipped: list[BadFile]
    golden_jsons: list[GoldenJson | None]
    years: list[str]

    def describe(self) -> Iterator[str]:
        for year, sample, part in dict.fromkeys((file.year, file.sample, file.part) for file in self.files):
            files = [file for file in self.files if (file.year, file.sample, file.part) == (year, sample, part)]
            formats = ", ".join(sorted({file.layout.format for file in files if file.layout})) or "none"
            size = f"{sum(file.entries_read for file in files):,} events in {len(files)} file(s)"
            weights = sorted({" × ".join(file.layout.weights) for file in files if file.layout and file.layout.weights})
            weighted = f", weighted by {' or '.join(weights)}" if weights else ""
            datasets = [name for name in dict.fromkeys(file.origin.dataset for file in files) if name]
            size += f" of {some(datasets)}" if datasets else ""
            yield f"{titled(sample, self.years[year], part)}: {size}, format {formats}{weighted}"
        yield from (f"skipping {bad}" for bad in self.skipped)


def skippable(file: InputFile | Request, year: str, error: UserError, config: SampleSettings) -> BadFile:
    """Raises the error, with the file's name, unless the file may be skipped for it."""
    bad = BadFile(file.sample, file.path, str(error), year, file.part)
    if config.skip_bad_files and isinstance(error, UnreadableError):
        return bad
    raise UserError(str(bad)) from None


def _inspect(config: SampleSettings, request: Request) -> InputFile | BadFile:
    try:
        return open_input(config, request)
    except UserError as error:
        return skippable(request, request.period.name, error, config)


def _data_triggers(data: list[InputFile | BadFile], year: int) -> DataTriggers | None:
    files = [file for file in data if isinstance(file, InputFile) and file.year == year]
    return DataTriggers.in_files(
        three_tag=(file.layout for file in files if file.layout and file.sample == "three_tag"),
        four_tag=(file.layout for file in files if file.layout and file.sample == "four_tag"),
    )


def _open_all(requests: list[Request], config: SampleSettings, pool: Pool) -> list[InputFile | BadFile]:
    """The files in the order of the requests. The data are opened first, since simulation takes its triggers."""
    data = list(pool.map(_inspect, config, [request for request in requests if not request.role.simulated]))
    triggers = [_data_triggers(data, year) for year in range(len(config.year_names))]
    simulated = [
        request._replace(data_triggers=triggers[request.year]) for request in requests if request.role.simulated
    ]
    simulation = list(pool.map(_inspect, config, simulated)) if simulated else []
    next_data = iter(data)
    next_simulation = iter(simulation)
    return [next(next_simulation if request.role.simulated else next_data) for request in requests]


def require_files_left(periods: list[Period], files: list[InputFile], skipped: list[BadFile]) -> None:
    for bad in skipped:
        year = [period.name for period in periods].index(bad.year)
        title = titled(bad.sample, bad.year, bad.part)
        if not any((file.sample, file.part, file.year) == (bad.sample, bad.part, year) for file in files):
            raise UserError(f"{title}: no file can be read; {bad.path} {bad.reason}")
        if periods[year].samples[bad.sample].by_part[bad.part].sum_of_weights:
            key = periods[year].roles[bad.sample].key_of(bad.part)
            raise UserError(f"{bad}. It cannot be skipped, since {key}.sum_of_weights includes it")


def _require_one_year_each(requests: list[Request]) -> None:
    seen: dict[object, Request] = {}
    for request in requests:
        simulated = request.role.simulated
        first = seen.setdefault(
            (request.sample, request.file.path) if simulated else identity(request.file.path), request
        )
        if first.year != request.year:
            both = f"{request.sample}: {request.file.path} is in both {first.period.name} and {request.period.name}"
            if not simulated:
                raise UserError(f"{both}, so its events would count twice. Put {{year}} in the path")
            raise UserError(
                f"{both}, but a path has one friend tree, with one year's weights. To share simulation between "
                "years, link the file under a name for each"
            )


def _require_one_part_each(requests: list[Request]) -> None:
    seen: dict[object, str] = {}
    for request in (one for one in requests if one.part):
        first = seen.setdefault((request.sample, request.year, identity(request.path)), request.part)
        if first != request.part:
            raise UserError(
                f"{titled(request.sample, request.period.name)}: {request.path} is in both the parts {first} and "
                f"{request.part}, so its events would count twice"
            )


def _require_no_stray_simulation(files: list[InputFile]) -> None:
    """Simulation may be put among the data, as in a test of the fit, but only by name."""
    swept = [(file, file.layout) for file in files if file.layout and file.origin.pattern and not file.role.simulated]
    with_data = {(file.sample, file.year, file.origin.pattern) for file, layout in swept if not layout.simulated}
    for file, layout in swept:
        if layout.simulated and (file.sample, file.year, file.origin.pattern) in with_data:
            raise UserError(
                f'{file.sample}: "{file.origin.pattern}" holds both data and simulation, such as {file.path}. Narrow '
                "it down to the data; or if that is meant, name the simulation on its own, in files or datasets"
            )


def _require_one_regression(files: list[InputFile], names: list[str]) -> None:
    layouts = [(file, file.layout) for file in files if file.layout]
    with_it = next((file for file, layout in layouts if layout.regression.factors), None)
    without = next((file for file, layout in layouts if names and names[0] in layout.absent), None)
    if with_it and without:
        raise UserError(
            f'{without.sample}: {without.path} has no branch "{names[0]}", though {with_it.path} has, so their masses '
            "would not be alike. Set selection.jet_regression: [] to do without it in all"
        )


def open_inputs(
    config: SampleSettings, folder: Path, pool: Pool = SERIAL, whole: SampleSettings | None = None
) -> Inputs:
    """If ``config`` leaves out samples of a ``whole`` one, they are not opened, and no other takes their datasets."""
    periods = config.periods
    golden_jsons = [read_golden_json(period.filters.golden_json) for period in periods]
    lister = FileLister(whole.periods if whole else periods, folder)
    requests = [
        Request(name, year, period, listed, part)
        for year, period in enumerate(periods)
        for name, part in period.datasets
        for listed in lister.files(name, part, period)
    ]
    _require_one_year_each(requests)
    _require_one_part_each(requests)
    opened = _open_all(requests, config, pool if len(requests) > _FILES_WORTH_A_POOL else SERIAL)
    files, skipped = [f for f in opened if isinstance(f, InputFile)], [f for f in opened if isinstance(f, BadFile)]
    require_files_left(periods, files, skipped)
    _require_one_regression(files, config.selection.jet_regression)
    _require_no_stray_simulation(files)
    require_moved_branches(config.systematics, [file.layout for file in files if file.layout])
    return Inputs(files, skipped, golden_jsons, config.year_names)
