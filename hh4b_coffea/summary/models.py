"""The summary's keys for the background models: their yields, what they learnt, and the classifier closure test."""

from pydantic import Field

from hh4b_coffea.summary.entry import Entry


class AgreementEntry(Entry):
    """A method against FvT in the SR: the relative difference in yield, and the largest in shape.

    The shapes are compared in five bins of the ``variable``, which hold equal parts of FvT's background.
    """

    variable: str
    yield_difference: float
    shape_difference: float


class TrainingEntry(Entry):
    """A classifier's losses, averaged over its folds.

    It has learnt something if its ``held_out_loss`` is below the ``constant_loss``, that of the best constant score.
    Each of the ``epochs`` has the loss on the training events, and that on the held-out ones.
    """

    held_out_loss: float
    constant_loss: float
    epochs: list[list[float]]


class RoundEntry(Entry):
    """One round of the transport's solver, in one ``batch`` of one ``year``.

    It ended with a plan of this ``cost`` and relative duality ``gap``, from so many ``pairs`` of events.
    ``violations`` counts the events that could still improve.
    """

    batch: int
    cost: float
    gap: float
    pairs: int
    violations: int
    year: str


class TransportEntry(Entry):
    """The transport plan, with the proof that it is optimal within each of its ``batches``.

    Each year has a plan of its own: the ``cost`` in GeV is their mean, and the ``gap`` and ``tolerance`` their worst.
    If ``reweighted``, the three-tag events were weighted towards the four-tag ones before they were coupled.
    """

    batches: int
    reweighted: bool
    cost: float
    gap: float
    tolerance: float
    rounds: list[RoundEntry]


class ShapeTestEntry(Entry):
    """The χ² between two samples' shapes in one variable."""

    chi2: float
    ndf: int
    p: float


class TailEntry(Entry):
    """Model over reference in the top tenth of SvB: the ``ratio`` of yields, and the same with equal totals."""

    ratio: float
    error: float
    shape_ratio: float


class ClosureEntry(Entry):
    """A classifier two-sample test of a model against the truth sample in the SR, or else the data in the CR.

    Attributes:
        auc: The area under the ROC curve. It is 0.5 if the two samples look alike.
        low: The lower end of its 95% interval.
        high: The upper end.
        region: SR or CR.
        caveat: Why this test cannot judge the model, if it cannot.
        yield_ratio: The model's yield over the reference's.
        effective_events: The model's.
        chi2: By variable.
        svb_tail: None if the run has no SvB.
    """

    auc: float
    low: float
    high: float
    region: str
    caveat: str | None
    yield_ratio: float
    effective_events: float
    chi2: dict[str, ShapeTestEntry]
    svb_tail: TailEntry | None


class KnnClosureEntry(ClosureEntry):
    """The same test of OT-kNN with some k, not debiased. If it ``is_own``, that is the run's own OT-kNN."""

    is_own: bool


class ModelSummary(Entry):
    """What the background models predict, and how they were learnt.

    Attributes:
        yields: In the SR: the multijet's by each method, and the four-tag events' of each simulated background.
        effective_events: (Σw)²/Σw² of the same.
        agreement: By method. It is empty without FvT.
        training: By score.
        transport: None if no method needs a coupling.
        closure: By method. It is empty if the test did not run.
        closure_by_k: By k. It is empty without a truth sample.
        closure_null: One half of the reference against the other.
    """

    yields: dict[str, float] = Field(default_factory=dict)
    effective_events: dict[str, float] = Field(default_factory=dict)
    agreement: dict[str, AgreementEntry] = Field(default_factory=dict)
    training: dict[str, TrainingEntry] = Field(default_factory=dict)
    transport: TransportEntry | None = None
    closure: dict[str, ClosureEntry] = Field(default_factory=dict)
    closure_by_k: dict[str, KnnClosureEntry] = Field(default_factory=dict)
    closure_null: ClosureEntry | None = None

    @property
    def meaningful_closure(self) -> dict[str, ClosureEntry]:
        """The closure tests that can judge their methods: those without a caveat."""
        return {method: test for method, test in self.closure.items() if not test.caveat}
