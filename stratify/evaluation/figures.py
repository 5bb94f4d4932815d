"""The figures that describe one domain's design. One that is undefined or not given is None."""

from dataclasses import dataclass, field

from stratify.allocation.joint import TargetRow
from stratify.inputs.frame import Role


@dataclass(frozen=True)
class PrecisionRow:
    """The precision of one total in one year, or as forecast.

    Attributes:
        unit_variance: S² of the whole domain, without strata.
        baseline_cv, baseline_variance: Of the baseline, with the same sample size.
    """

    domain: str
    variable: str
    year: int | None
    role: Role
    target: float | None
    cv: float | None
    total: float | None = None
    variance: float | None = None
    design_effect: float | None = None
    unit_variance: float | None = None
    baseline_cv: float | None = None
    baseline_variance: float | None = None


@dataclass(frozen=True)
class StratumRow:
    """A stratum or a planned domain: its N units, its sample, and its anticipated moments."""

    stratum: int | str
    N: int
    n: int
    n_real: float
    take_all: bool = False
    cost: float | None = None
    description: str = ""
    means: dict[str, float] = field(default_factory=dict)
    variances: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Baseline:
    """Another design's sample for the same targets, and what it `needed` in the hold-out years."""

    name: str
    n: int | None
    needed: float | None


@dataclass(frozen=True)
class MonteCarloRow:
    """One total's CV and relative bias over repeated samples, and its intervals' coverage."""

    domain: str
    variable: str
    year: int | None
    role: Role
    cv: float | None
    bias: float | None
    coverage: float | None = None


@dataclass(frozen=True)
class MonteCarlo:
    """What repeated samples showed.

    Attributes:
        balance, simple_balance: The mean balance index of the method, and of simple random samples.
        largest_size_error: The most units by which a multiway sample missed a planned size.
    """

    draws: int
    rows: tuple[MonteCarloRow, ...]
    balance: float | None = None
    simple_balance: float | None = None
    largest_size_error: int | None = None


@dataclass(frozen=True)
class BacktestRow:
    """One variable's forecast CV from a window of years, and its CV in the years after."""

    design_years: tuple[int, ...]
    test_years: tuple[int, ...]
    n: int
    variable: str
    forecast: float | None
    attained: float | None


@dataclass(frozen=True, kw_only=True)
class DomainPrecision:
    """A domain's precision, with what is needed to add it to that of other domains."""

    domain: str
    units: int
    method: str
    response_rate: float
    replacement: bool
    n: int
    n_real: float
    precision: tuple[PrecisionRow, ...]


@dataclass(frozen=True, kw_only=True)
class Figures(DomainPrecision):
    """All that is reported about one domain.

    Attributes:
        n, n_real, cost: The sample in whole numbers and in fractions, and its expected cost.
        needed: The real-valued sample at which these strata meet the targets in the hold-out years.
        diagnostics: The model's parameters and measures of fit, by variable.
        trace: Points on the search's curve of progress.
        curve: The real-valued sample with other numbers of strata.
    """

    model: str
    cost: float
    strata: tuple[StratumRow, ...]
    targets: tuple[TargetRow, ...]
    baseline: Baseline
    needed: float | None
    diagnostics: dict[str, dict[str, float | None]]
    notes: tuple[str, ...]
    boundaries: tuple[float, ...] | None = None
    trace: tuple[tuple[float, float | None], ...] | None = None
    simulation: MonteCarlo | None = None
    backtests: tuple[tuple[BacktestRow, ...], ...] = ()
    curve: tuple[tuple[int, float], ...] = ()
