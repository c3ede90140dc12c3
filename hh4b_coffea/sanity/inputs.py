"""Every warning that the selected events give, before any model is made."""

from collections.abc import Iterator

from hh4b_coffea.config.schema import Config
from hh4b_coffea.sanity.couplings import coupling_key_warnings
from hh4b_coffea.sanity.datasets import dataset_warnings, read_datasets
from hh4b_coffea.sanity.overlaps import file_warnings, overlap_warnings
from hh4b_coffea.sanity.plugin_columns import column_warnings
from hh4b_coffea.sanity.signals import signal_warnings
from hh4b_coffea.sanity.sums import sum_warnings
from hh4b_coffea.sanity.systematics import systematic_warnings
from hh4b_coffea.sanity.tag_counts import tag_count_warnings
from hh4b_coffea.sanity.vbf_jets import vbf_jet_warnings
from hh4b_coffea.sanity.years import year_warnings
from hh4b_coffea.selection.notices import reading_warnings
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.selection.selected_file import SelectedFile


def sanity_warnings(files: list[SelectedFile], samples: dict[str, Sample], config: Config) -> Iterator[str]:
    """All the warnings about a run's inputs. The files may have been read in part, or not at all."""
    sources = [file.source for file in files]
    for dataset in read_datasets(files, config):
        yield from dataset_warnings(dataset)
        yield from sum_warnings(dataset)
    yield from reading_warnings(files, config)
    yield from year_warnings(config)
    yield from file_warnings(sources, config)
    yield from column_warnings(sources, config)
    yield from signal_warnings(samples, config)
    yield from coupling_key_warnings(config)
    yield from vbf_jet_warnings(samples, config)
    yield from tag_count_warnings(sources, config)
    yield from overlap_warnings(samples, config)
    yield from systematic_warnings(samples, config)
