"""Every config key, with its default and its range."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

METHODS = ("fvt", "ot_fvt", "ot_knn")
VARIABLES = ("m_hh", "m_lead", "m_subl", "delta_r_close", "delta_r_other", "fvt", "svb")


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _keyword(value: Any) -> Any:
    return value.strip().lower().replace("-", "_") if isinstance(value, str) else value


def _unit(value: Any) -> Any:
    return {"gev": "GeV", "mev": "MeV"}.get(str(value).lower(), value)


def _known(chosen: list[str]) -> list[str]:
    for method in chosen:
        if method not in METHODS:
            raise ValueError(f'"{method}" is not one of {", ".join(METHODS)}')
    return [method for method in METHODS if method in chosen]


Text = Annotated[str, Field(min_length=1)]
Names = Annotated[list[Text], BeforeValidator(_as_list)]
Positive = Annotated[float, Field(gt=0)]
Radius = Annotated[float, Field(ge=0.01, le=100)]
Methods = Annotated[list[Annotated[str, BeforeValidator(_keyword)]], BeforeValidator(_as_list), AfterValidator(_known)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _empty_means_default(cls, given: Any) -> Any:
        if isinstance(given, dict):
            return {key: value for key, value in given.items() if value is not None or key not in cls.model_fields}
        return given


class Branches(Section):
    """A jet quantity is one jagged branch, a list of flat ones, or a pattern in which {i} counts the jets."""

    pt: Names | None = None
    eta: Names | None = None
    phi: Names | None = None
    mass: Names | None = None
    energy: Names | None = None
    weight: Names | None = None
    three_tag: Text | None = None
    four_tag: Text | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.mass and self.energy:
            raise ValueError("give mass or energy, not both")
        return self


class JetCut(Section):
    branch: Names | None = None
    threshold: float | None = None


class JetId(Section):
    branch: Names
    minimum: float = 1


class Input(Section):
    format: Annotated[Literal["auto", "hh4bsim", "nanoaod", "picoaod", "custom"], BeforeValidator(_keyword)] = "auto"
    tree: Text | None = None
    branches: Branches = Branches()
    btag: JetCut = JetCut()
    jet_id: JetId | None = None
    momentum_unit: Annotated[Literal["GeV", "MeV"], BeforeValidator(_unit)] = "GeV"


class Sample(Section):
    files: Names = []
    fileset: Text | None = None
    datasets: Names | None = None
    scale: Positive = 1.0
    input: Input | None = None

    @model_validator(mode="before")
    @classmethod
    def _files_alone(cls, given: Any) -> Any:
        return {"files": given} if isinstance(given, str | list) else given

    @model_validator(mode="after")
    def _has_files(self) -> Self:
        if not (self.files or self.fileset):
            raise ValueError("needs files or a fileset")
        return self


class Samples(Section):
    three_tag: Sample | None = None
    four_tag: Sample | None = None
    data: Sample | None = None
    signal: Sample | None = None
    truth: Sample | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.data and (self.three_tag or self.four_tag):
            raise ValueError("give data, or three_tag and four_tag, not both")
        missing = [name for name in ("three_tag", "four_tag") if getattr(self, name) is None]
        if missing and not self.data:
            raise ValueError(f"needs {' and '.join(missing)} (or data, in place of three_tag and four_tag)")
        return self

    def given(self) -> dict[str, Sample]:
        return {name: sample for name, sample in self if sample is not None}


class Filters(Section):
    triggers: Names = []
    flags: Names = []
    golden_json: Text | None = None


class Pairing(Section):
    """Each pair (a, b) is a limit a / m + b on a dijet's ΔR, with m the four-jet mass."""

    lead_min: tuple[float, float] = (360.0, -0.5)
    lead_max: tuple[float, float] = (653.0, 0.977)
    subl_min: tuple[float, float] = (235.0, 0.0)
    subl_max: tuple[float, float] = (875.0, 0.8)
    high_mass: Positive = 1250.0
    high_mass_max: Positive = 1.5


class Selection(Section):
    jet_pt_min: Annotated[float, Field(ge=0)] = 40.0
    jet_abs_eta_max: Annotated[float, Field(gt=0, le=10)] = 2.5
    higgs_mass: Positive = 125.0
    sr_radius: Annotated[float, Field(gt=0, lt=1)] = 0.16
    cr_centre: Positive = 128.75
    cr_radius: Positive = 30.0
    pairing: Pairing = Pairing()


class Transport(Section):
    radius: Radius = 0.4
    batches: Annotated[int, Field(ge=1)] = 1


class Knn(Section):
    radius: Radius = 1.0
    k: Annotated[int, Field(ge=1, le=1000)] = 6
    debias: bool = True

    @model_validator(mode="before")
    @classmethod
    def _chosen_values_mean_the_papers_formula(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("debias") is None:
            return given | {"debias": given.get("radius") is None and given.get("k") is None}
        return given

    def is_the_papers(self, k: int) -> bool:
        """Whether the run's own OT-kNN is the paper's formula at this k."""
        return k == self.k and not self.debias


class Network(Section):
    width: Annotated[int, Field(ge=1, le=256)] = 8
    epochs: Annotated[int, Field(ge=1, le=1000)] = 6
    folds: Annotated[int, Field(ge=2, le=20)] = 4
    members: Annotated[int, Field(ge=1, le=64)] = 2
    batch_size: Annotated[int, Field(ge=16)] = 1024
    learning_rate: Annotated[float, Field(gt=0, le=0.1)] = 0.02


class Svb(Section):
    background: Literal["model", "four_tag"] = "model"


class Uncertainty(Section):
    replicas: Annotated[int, Field(ge=0, le=1000)] = 20
    extrapolation: bool = True


class Fit(Section):
    variable: Text = "svb"
    bins: Annotated[int, Field(ge=1, le=100)] = 20
    min_effective_events: Annotated[float, Field(ge=1)] | None = None
    float_normalisation: bool = True


class Histogram(Section):
    branch: Text | None = None
    label: str | None = None
    bins: Annotated[int, Field(ge=1, le=10_000)] | None = None
    range: tuple[float, float] | None = None
    edges: Annotated[list[float], Field(min_length=2)] | None = None

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if self.edges and (self.bins or self.range):
            raise ValueError("give edges, or bins and range, not both")
        points = self.edges or self.range or ()
        if list(points) != sorted(set(points)):
            raise ValueError(f"{'edges' if self.edges else 'range'} must rise")
        return self


class Config(Section):
    samples: Samples
    input: Input = Input()
    filters: Filters = Filters()
    selection: Selection = Selection()
    methods: Methods = list(METHODS)
    transport: Transport = Transport()
    knn: Knn = Knn()
    network: Network = Network()
    svb: Svb = Svb()
    uncertainty: Uncertainty = Uncertainty()
    fit: Fit = Fit()
    histograms: dict[Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9_]{0,63}$")], Histogram] = {}
    closure: bool = True
    blind: bool = True
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    label: str = ""
    negative_weights: Literal["refuse", "rescale"] = "refuse"
    skip_bad_files: bool = False
    chunk_size: Annotated[int, Field(ge=1)] = 200_000

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name, histogram in self.histograms.items():
            if name in ("source", "region", "mass_plane", "closure", "limits", "weights", "training"):
                raise ValueError(f"histograms.{name}: that name is reserved")
            if name in VARIABLES and histogram.branch:
                raise ValueError(f"histograms.{name} is built in, and takes no branch")
            if name not in VARIABLES and not (histogram.branch and (histogram.edges or histogram.range)):
                raise ValueError(
                    f"histograms.{name} needs a branch, and a range or edges; built in: {', '.join(VARIABLES)}"
                )
        known = list(dict.fromkeys([*VARIABLES, *self.histograms]))
        if self.fit.variable not in known:
            raise ValueError(f'fit.variable is "{self.fit.variable}", but must be one of {", ".join(known)}')
        if self.fit.variable == "fvt" and self.methods and not self.uses_classifier:
            raise ValueError("fit.variable is fvt, which needs fvt or ot_fvt among the methods")
        if self.svb.background == "four_tag" and self.blind:
            raise ValueError("svb.background: four_tag reads the 4b signal region, and needs blind: false")
        if self.uncertainty.replicas == 1:
            raise ValueError("uncertainty.replicas must be 0, or at least 2 to give a spread")
        return self

    @property
    def uses_classifier(self) -> bool:
        return "fvt" in self.methods or "ot_fvt" in self.methods

    @property
    def uses_transport(self) -> bool:
        return "ot_fvt" in self.methods or "ot_knn" in self.methods

    @property
    def extra_branches(self) -> dict[str, str]:
        return {name: histogram.branch for name, histogram in self.histograms.items() if histogram.branch}

    def input_for(self, sample: str) -> Input:
        """A sample's own ``input`` section stands in place of the common one."""
        own = self.samples.given().get(sample)
        return own.input if own and own.input else self.input
