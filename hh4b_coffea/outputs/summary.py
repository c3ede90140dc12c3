"""The summary of a study, joined from those of its subjects."""

from hh4b_coffea.analysis.study import Study
from hh4b_coffea.outputs.absorption_summary import absorption_warnings
from hh4b_coffea.outputs.fit_summary import fit_summary, fit_warnings
from hh4b_coffea.outputs.input_summary import input_summary, input_warnings
from hh4b_coffea.outputs.model_summary import learning_sample_warnings, model_summary, model_warnings
from hh4b_coffea.outputs.validation_summary import validation_summary, validation_warnings
from hh4b_coffea.summary.run import Summary, VariableEntry
from hh4b_coffea.work.versions import FORMAT_VERSION, versions

# In the order in which the user reads them.
_SOURCES_OF_WARNINGS = (
    input_warnings,
    learning_sample_warnings,
    validation_warnings,
    model_warnings,
    absorption_warnings,
    fit_warnings,
)


def summarise(study: Study) -> Summary:
    """All of summary.json but what only the writing can tell: the friend trees' paths, the times and the stages."""
    config = study.config
    wording = config.wording
    return Summary(
        format_version=FORMAT_VERSION,
        **input_summary(study).to_json(),
        **model_summary(study).to_json(),
        **validation_summary(study).to_json(),
        **fit_summary(study).to_json(),
        warnings=[wording.reword(warning) for source in _SOURCES_OF_WARNINGS for warning in source(study)],
        notes=[wording.reword(note) for note in config.method_options.choices()],
        sources=[*study.histogrammed, *study.models.weights],
        variables={
            name: VariableEntry(label=variable.label, edges=variable.edges.tolist())
            for name, variable in study.variables.items()
        },
        config=config.model_dump(mode="json"),
        versions=versions(),
    )
