"""From a config and a file's branches to its layout. Errors have messages that follow the file's name."""

from hh4b_coffea.config.events import SampleSettings
from hh4b_coffea.config.inputs import Branches, Input, JetCut
from hh4b_coffea.config.selection import Selection
from hh4b_coffea.config.years import Period
from hh4b_coffea.errors import UserError
from hh4b_coffea.ntuples.branches import Available, holds_a_number
from hh4b_coffea.ntuples.formats import CUSTOM, FORMATS, Format
from hh4b_coffea.ntuples.layouts import Layout, Regression, Tagging
from hh4b_coffea.ntuples.naming import btag_advice, require, some, spell_out
from hh4b_coffea.ntuples.own_columns import columns_of
from hh4b_coffea.ntuples.taggers import tagger_outputs


def _has_jets(branches: Branches, available: Available) -> bool:
    return any(
        spell_out(names, available)[0] in available for names in (branches.pt, branches.eta, branches.phi) if names
    )


def has_jets(spec: Input, available: Available) -> bool:
    return any(_has_jets(one, available) for one in (spec.branches, *(known.branches for known in FORMATS.values())))


def _recognise(spec: Input, available: Available) -> Format:
    if spec.format != "auto":
        named = FORMATS.get(spec.format, CUSTOM)
        successor = FORMATS.get(named.successor or "")
        own_jets = spec.branches.pt or _has_jets(named.branches, available)
        return successor if successor and not own_jets and _has_jets(successor.branches, available) else named
    # A user's own jets fit a known layout only by its exact names: their Jet.pt does not make a file NanoAOD.
    exact = set(available) if spec.branches.pt else None
    for known in FORMATS.values():
        spelt = [spell_out(names or [], available)[0] for names in (known.branches.pt, known.branches.eta)]
        if _has_jets(known.branches, available) and (exact is None or known.tagger or exact.intersection(spelt)):
            return known
    if spec.branches.pt:
        return CUSTOM
    raise UserError(
        f"is in no known layout ({', '.join(FORMATS)}). Name its branches in input.branches; "
        f"it has {some(sorted(available))}"
    )


def _branches(known: Format, own: Branches, available: Available) -> Branches:
    """The format's branches that this file has, under the user's."""
    keys = known.branches.model_dump(exclude={"mass", "energy"} if own.mass or own.energy else None)
    if known.preferred_weight and holds_a_number(available, known.preferred_weight):
        keys["weight"] = [known.preferred_weight]
    for key in ("trigger", "event_id"):
        if not all(holds_a_number(available, name) for name in keys[key] or ()):
            keys[key] = None
    return Branches.model_validate(keys | own.model_dump(exclude_none=True))


def _momenta(branches: Branches, available: Available) -> dict[str, list[str]]:
    jets = {}
    for quantity in ("pt", "eta", "phi", "energy" if branches.energy else "mass"):
        key = f"input.branches.{quantity}"
        key = "input.branches.mass or input.branches.energy" if quantity in ("mass", "energy") else key
        if not (names := getattr(branches, quantity)):
            raise UserError(f"has a custom layout, which needs {key}")
        jets[quantity] = require(spell_out(names, available), available, key)
    return jets


def _tagging(known: Format, own: JetCut, available: Available) -> tuple[list[str], Tagging]:
    """The branches that have a value for each jet, and what to make of them."""
    names, bit = own.branch or known.btag.branch, own.bit
    if bit is None and own.threshold is None and names == known.btag.branch:
        bit = known.btag.bit
    if names and bit is not None:
        return require(spell_out(names, available), available, "input.btag.branch"), Tagging(0.5, 0.5, bit)
    if not names or own.threshold is None:
        raise UserError(
            "needs input.btag.branch and input.btag.threshold to count tags; in the sample's own input, if it has one. "
            + btag_advice(available)
        )
    tagging, names = (
        Tagging(own.threshold, own.threshold if own.loose is None else own.loose),
        spell_out(names, available),
    )
    if known.tagger and names[0] not in available:
        tagger = tagger_outputs(known.tagger, names[0], own, available)
        return [tagger.link.place if tagger.link else tagger.bottom], tagging._replace(tagger=tagger)
    return require(names, available, "input.btag.branch"), tagging


def _regression(known: Format, selection: Selection, available: Available) -> tuple[Regression, list[str]]:
    """Also the branches that a preset has to do without. Four or more flat branches are one factor, a jet each."""
    names = selection.jet_regression
    if selection.regression_is_presets and (known.regressed or names[0] not in available):
        return Regression(), [] if known.regressed else names
    key = "selection.jet_regression ([] for none)"
    factors = [require(spell_out([name], available), available, key) for name in names]
    if len(names) >= 4 and "{i}" not in names[0] and available.read(names[0], 0, 1).ndim == 1:
        factors = [names]
    key = "selection.jet_raw_factor ([] if the regression is of the corrected pT)"
    return Regression(tuple(factors), require(spell_out(selection.raw_factor, available), available, key) or None), []


def _triggers(asked: list[str], branches: Branches, available: Available) -> list[str]:
    """Menus change between runs, so a file needs only one of those asked for."""
    if not asked:
        return require(branches.trigger or [], available, "input.branches.trigger")
    return [name for name in asked if name in available] or require(asked, available, "filters.triggers")


def _extras(config: SampleSettings, available: Available) -> dict[str, str]:
    """A name that the file lacks may still be a plug-in's variable."""
    extras, keys = {}, config.variables_or_branches
    for variable, branch in config.extra_branches.items():
        if branch in available or variable != branch or config.plugins.variables is None:
            key = (
                f"histograms.{variable}.branch"
                if variable in config.histograms
                else f"another name in {keys[variable]}"
            )
            extras[variable] = require([branch], available, key)[0]
    return extras


def find_layout(config: SampleSettings, period: Period, sample: str, available: Available) -> Layout:
    spec, role, filters = period.input_for(sample), period.roles[sample], period.filters
    known = _recognise(spec, available)
    branches = _branches(known, spec.branches, available)
    jets, tagging = _momenta(branches, available), None
    flags = [] if spec.btag.branch else [name for name in (branches.three_tag, branches.four_tag) if name]
    asked = spec.btag.branch or spec.btag.threshold is not None or spec.btag.bit is not None
    if asked or ((known.counts_tags or role.needs_tags) and not flags):
        jets["btag"], tagging = _tagging(known, spec.btag, available)
    if len(flags) == 1:
        raise UserError("needs both input.branches.three_tag and input.branches.four_tag")
    if spec.jet_id:
        jets["jet_id"] = require(spell_out(spec.jet_id.branch, available), available, "input.jet_id.branch")
    regression, absent = _regression(known, config.selection, available)
    lumi = (branches.event_id or known.branches.event_id or ["run", "luminosityBlock"])[:2]
    require([name for name in branches.pairing or [] if not name.isdecimal()], available, "input.branches.pairing")
    masses = [name for name in (branches.m_lead, branches.m_subl) if name]
    return Layout(
        format=known.name,
        jets=jets,
        weights=require(
            branches.weight or [],
            available,
            "input.branches.weight ([] for no weights), or give this sample an input of its own",
        ),
        tag_flags=require(flags, available, "input.branches.three_tag and four_tag"),
        tagging=tagging,
        regression=regression,
        jet_id_minimum=spec.jet_id.minimum if spec.jet_id else None,
        units_per_gev=1000.0 if (spec.momentum_unit or known.momentum_unit) == "MeV" else 1.0,
        triggers=_triggers(filters.triggers, branches, available),
        flags=require(filters.flags, available, "filters.flags"),
        lumi=require(lumi, available, "no filters.golden_json for this file")
        if filters.golden_json and not role.simulated
        else [],
        extras=_extras(config, available),
        event_id=[] if role.simulated else require(branches.event_id or [], available, "input.branches.event_id"),
        simulated=not role.simulated and holds_a_number(available, known.simulation_mark),
        pairing=branches.pairing or [],
        dijet_masses=require(masses, available, "input.branches.m_lead and m_subl"),
        absent=absent + [name for name in filters.triggers if name not in available],
        columns=columns_of(available),
    )
