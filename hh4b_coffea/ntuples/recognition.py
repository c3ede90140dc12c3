"""From a config and a file's branches to its layout."""

from dataclasses import replace
from typing import NamedTuple

from hh4b_coffea.config.cuts import Cut
from hh4b_coffea.config.inputs import Branches, Filters, Input, JetCut
from hh4b_coffea.config.sample_settings import SampleSettings
from hh4b_coffea.config.selection import Selection
from hh4b_coffea.config.table import Table
from hh4b_coffea.config.years import Period
from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.branches import Available, holds_a_number
from hh4b_coffea.ntuples.formats import CUSTOM, FORMATS, TABLE, Format
from hh4b_coffea.ntuples.layouts import Layout, Regression, TableBranches, Tagging
from hh4b_coffea.ntuples.naming import btag_advice, first_few, require, require_for_jets, spell_out
from hh4b_coffea.ntuples.plugin_columns import columns_of
from hh4b_coffea.ntuples.taggers import tagger_outputs


class _Tags(NamedTuple):
    """How to tag a file's jets: the ``branches`` that have a value for each jet, and what to make of that."""

    branches: list[str]
    tagging: Tagging


def _has_jets_in(branches: Branches, available: Available) -> bool:
    """Whether the file has any one of these branches' pT, η and φ."""
    coordinates = [names for names in (branches.pt, branches.eta, branches.phi) if names]
    return any(spell_out(names, available)[0] in available for names in coordinates)


def has_jets(spec: Input, available: Available) -> bool:
    """Whether a file has the jets that the user names, or those of any known format."""
    if _has_jets_in(spec.branches, available):
        return True
    return any(_has_jets_in(known.branches, available) for known in FORMATS.values())


def _named_format(spec: Input, available: Available) -> Format:
    """The format that the user names, or its successor if the file has only the jets of that."""
    named = FORMATS.get(spec.format, CUSTOM)
    if named.successor is None or spec.branches.pt or _has_jets_in(named.branches, available):
        return named
    successor = FORMATS[named.successor]
    return successor if _has_jets_in(successor.branches, available) else named


def _has_exact_names(known: Format, available: Available) -> bool:
    """Whether the file spells its jets' pT or η just as this format does."""
    listed = set(available)
    return any(spell_out(names, available)[0] in listed for names in (known.branches.pt, known.branches.eta) if names)


def _recognised_format(spec: Input, available: Available) -> Format:
    """The first known format whose jets the file has."""
    for known in FORMATS.values():
        if not _has_jets_in(known.branches, available):
            continue
        # A user's own jets fit a known format only by its exact names: their Jet.pt does not make a file NanoAOD.
        if not spec.branches.pt or known.tagger or _has_exact_names(known, available):
            return known
    if spec.branches.pt:
        return CUSTOM
    raise UserError(
        f"is in no known layout ({', '.join(FORMATS)}). Name its branches in input.branches; "
        f"it has {first_few(sorted(available))}"
    )


def _branches(known: Format, given: Branches, available: Available) -> Branches:
    """The branches that the user has ``given``, and for the rest those of the format that this file has."""
    keys = known.branches.model_dump(exclude={"mass", "energy"} if given.mass or given.energy else None)
    if known.preferred_weight and holds_a_number(available, known.preferred_weight):
        keys["weight"] = [known.preferred_weight]
    for optional in ("trigger", "event_id"):
        if not all(holds_a_number(available, name) for name in keys[optional] or ()):
            keys[optional] = None
    return Branches.model_validate(keys | given.model_dump(exclude_none=True))


def _momenta(branches: Branches, available: Available) -> dict[str, list[str]]:
    """The branches of the jets' pT, η, φ, and mass or energy."""
    keys = {quantity: f"input.branches.{quantity}" for quantity in ("pt", "eta", "phi")}
    keys["energy" if branches.energy else "mass"] = "input.branches.mass or input.branches.energy"
    momenta = {}
    for quantity, key in keys.items():
        names = getattr(branches, quantity)
        if not names:
            raise UserError(f"has a custom layout, which needs {key}")
        momenta[quantity] = require_for_jets(names, available, key)
    return momenta


def _tag_flags(branches: Branches, btag: JetCut) -> list[str]:
    """The flags of three-tag and four-tag events. A b-tag branch that the user names takes their place."""
    if btag.branch:
        return []
    return [name for name in (branches.three_tag, branches.four_tag) if name]


def _tags(known: Format, btag: JetCut, available: Available) -> _Tags:
    names = btag.branch or known.btag.branch
    bit = btag.bit
    if bit is None and btag.threshold is None and names == known.btag.branch:
        bit = known.btag.bit
    if names and bit is not None:
        tagging = Tagging(threshold=0.5, loose=0.5, bit=bit)  # The score is then 0 or 1.
        return _Tags(require_for_jets(names, available, "input.btag.branch"), tagging)
    if not names or btag.threshold is None:
        raise UserError(
            "needs input.btag.branch and input.btag.threshold to count tags; in the sample's own input, if it has one. "
            + btag_advice(available)
        )
    tagging = Tagging(btag.threshold, loose=btag.threshold if btag.loose is None else btag.loose)
    names = spell_out(names, available)
    if known.tagger and names[0] not in available:  # It is the name of a tagger, and not of a branch.
        tagger = tagger_outputs(known.tagger, names[0], btag, available)
        branch = tagger.link.place if tagger.link else tagger.bottom
        return _Tags([branch], tagging._replace(tagger=tagger))
    return _Tags(require(names, available, "input.btag.branch"), tagging)


def _absent_regression(known: Format, selection: Selection, available: Available) -> list[str]:
    """The branches of a preset's regression, if this file has to do without it."""
    if selection.regression_is_presets and not known.regressed and selection.jet_regression[0] not in available:
        return selection.jet_regression
    return []


def _regression(known: Format, selection: Selection, available: Available) -> Regression:
    """The factors on the jets' momenta. A preset's are left out if the jets have had them, or the file lacks them."""
    names = selection.jet_regression
    if selection.regression_is_presets and (known.regressed or names[0] not in available):
        return Regression()
    factors = [require_for_jets([name], available, "selection.jet_regression ([] for none)") for name in names]
    is_one_branch_for_each_jet = len(names) >= 4 and "{i}" not in names[0] and available.read(names[0], 0, 1).ndim == 1
    if is_one_branch_for_each_jet:
        factors = [names]
    raw_key = "selection.jet_raw_factor ([] if the regression is of the corrected pT)"
    raw_factor = require_for_jets(selection.raw_factor, available, raw_key)
    return Regression(tuple(factors), raw_factor or None)


def _pairing(branches: Branches, available: Available) -> list[str]:
    """The places of a skim's paired jets: branches, or plain numbers."""
    places = branches.pairing or []
    require([name for name in places if not name.isdecimal()], available, "input.branches.pairing")
    return places


def _triggers(filters: Filters, branches: Branches, available: Available) -> list[str]:
    """The triggers of which an event needs one. ``filters.triggers`` replaces those of the format or of the sample.

    Menus change between runs, so a file needs only one of those.
    """
    if not filters.triggers:
        return require(branches.trigger or [], available, "input.branches.trigger")
    present = [name for name in filters.triggers if name in available]
    return present or require(filters.triggers, available, "filters.triggers")


def _run_and_block(known: Format, branches: Branches, available: Available) -> list[str]:
    """The two branches that a golden JSON needs."""
    event_id = branches.event_id or known.branches.event_id or ["run", "luminosityBlock"]
    return require(event_id[:2], available, "no filters.golden_json for this file")


def _extras(config: SampleSettings, available: Available) -> dict[str, str]:
    """The flat branch of each further variable. A name that the file lacks may still be a plug-in's variable."""
    extras = {}
    for variable, branch in config.extra_branches.items():
        if branch not in available and variable == branch and config.plugins.variables is not None:
            continue
        if variable in config.histograms and config.histograms[variable].branch:
            key = f"histograms.{variable}.branch"
        else:
            key = f"another name in {config.variables_or_branches[variable]}"
        require([branch], available, key)
        extras[variable] = branch
    return extras


def _common_layout(config: SampleSettings, period: Period, sample: str, known: Format, available: Available) -> Layout:
    """The part of a layout that has nothing to do with jets: the weights, the filters and the further variables."""
    branches = _branches(known, period.input_for(sample).branches, available)
    filters = period.filters
    is_data = not period.roles[sample].simulated
    weight_key = "input.branches.weight ([] for no weights), or give this sample an input of its own"
    return Layout(
        format=known.name,
        jets={},
        weights=require(branches.weight or [], available, weight_key),
        tag_flags=[],
        tagging=None,
        regression=Regression(),
        jet_id_minimum=None,
        units_per_gev=1.0,
        triggers=_triggers(filters, branches, available),
        flags=require(filters.flags, available, "filters.flags"),
        lumi=_run_and_block(known, branches, available) if is_data and filters.golden_json else [],
        extras=_extras(config, available),
        event_id=require(branches.event_id or [], available, "input.branches.event_id") if is_data else [],
        simulated=is_data and holds_a_number(available, known.simulation_mark),
        pairing=[],
        dijet_masses=[],
        absent=[name for name in filters.triggers if name not in available],
        columns=columns_of(available),
    )


def _layout_with_jets(config: SampleSettings, period: Period, sample: str, available: Available) -> Layout:
    spec = period.input_for(sample)
    known = _recognised_format(spec, available) if spec.format == "auto" else _named_format(spec, available)
    branches = _branches(known, spec.branches, available)
    jets = _momenta(branches, available)

    tag_flags = _tag_flags(branches, spec.btag)
    asks_for_tags = spec.btag.branch or spec.btag.threshold is not None or spec.btag.bit is not None
    must_count_tags = (known.counts_tags or period.roles[sample].needs_tags) and not tag_flags
    tagging = None
    if asks_for_tags or must_count_tags:
        jets["btag"], tagging = _tags(known, spec.btag, available)
    if len(tag_flags) == 1:
        raise UserError("needs both input.branches.three_tag and input.branches.four_tag")
    if spec.jet_id:
        jets["jet_id"] = require_for_jets(spec.jet_id.branch, available, "input.jet_id.branch")

    regression = _regression(known, config.selection, available)
    pairing = _pairing(branches, available)
    masses = [name for name in (branches.m_lead, branches.m_subl) if name]
    common = _common_layout(config, period, sample, known, available)
    return replace(
        common,
        jets=jets,
        tag_flags=require(tag_flags, available, "input.branches.three_tag and four_tag"),
        tagging=tagging,
        regression=regression,
        jet_id_minimum=spec.jet_id.minimum if spec.jet_id else None,
        units_per_gev=1000.0 if (spec.momentum_unit or known.momentum_unit) == "MeV" else 1.0,
        pairing=pairing,
        dijet_masses=require(masses, available, "input.branches.m_lead and m_subl"),
        absent=_absent_regression(known, config.selection, available) + common.absent,
    )


def _layout_of_a_table(
    table: Table, config: SampleSettings, period: Period, sample: str, available: Available
) -> Layout:
    if period.roles[sample].needs_tags and not table.tight:
        raise UserError("holds both loose and tight events, which needs the cuts of table.tight")
    common = _common_layout(config, period, sample, TABLE, available)

    def by_branch(cuts: dict[str, Cut], key: str) -> dict[str, Cut]:
        branches = require([common.extras.get(name, name) for name in cuts], available, f"another name in table.{key}")
        return dict(zip(branches, cuts.values(), strict=True))

    sorting = TableBranches(
        loose=by_branch(table.loose, "loose"),
        tight=by_branch(table.tight, "tight"),
        masses=[common.extras[name] for name in table.masses],
        features=[common.extras[name] for name in table.other_features],
        may_be_missing=config.may_be_missing,
    )
    return replace(common, table=sorting)


def find_layout(config: SampleSettings, period: Period, sample: str, available: Available) -> Layout:
    """The layout of a file of one ``sample`` in one year. It is without the data's triggers and the systematics."""
    if config.table:
        return _layout_of_a_table(config.table, config, period, sample, available)
    return _layout_with_jets(config, period, sample, available)
