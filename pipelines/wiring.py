"""Wires the stages into steps. Nothing is computed here.

    frame ─► moments ─► [trials ─► calibration] ─► searches ─► design ─► allocation ─► sample
                                                                            └► evaluation

Domains are independent, unless national targets join them in rounds and in one allocation.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

from pipelines.engine.job import Job
from pipelines.engine.provenance import files_under
from pipelines.engine.steps import Step, replace_within
from pipelines.plan import Plan
from pipelines.stages import allocation, calibration, evaluation, moments, national, results, search
from pipelines.stages.responses import match_responses
from stratify.methods import METHODS

ROUNDS = 4
"""Rounds of annealing under national targets. They take the place of restarts."""


class PerDomain(dict[str, Any]):
    """A step, or a plain value, for each domain."""


class PerGroup(PerDomain):
    """A step for each domain, which the domains of one group share."""


class Wiring:
    """Builds a plan's steps. Equal steps have equal keys, so none is done twice."""

    def __init__(self, plan: Plan, job: Job) -> None:
        self.plan, self.config, self.job = plan, plan.config, job
        self.frames = PerDomain(plan.source.steps(job))
        self.briefs = PerDomain({domain: plan.brief(domain) for domain in plan.domains})
        years = self.config.years
        roles = dict.fromkeys(years.design, "design") | dict.fromkeys(years.holdout, "holdout")
        self.scope = evaluation.Scope(plan.variables, dict(sorted(roles.items())))

    def each(
        self, stage: str, function: Callable[..., Any], *arguments: Any, **options: Any
    ) -> PerDomain:
        """Make a step for each domain, with its own part of any `PerDomain` argument."""

        def step(domain: str) -> Step:
            own = replace_within(arguments, PerDomain, lambda values: values[domain])
            return Step(stage, domain, function, own, **options)

        return PerDomain({domain: step(domain) for domain in self.plan.domains})

    def jointly(self, stage: str, function: Callable[..., Any], *arguments: Any) -> PerGroup:
        """Make a step for each group: all domains under national targets, else each alone.

        A `PerDomain` argument becomes a tuple over the group.
        """
        domains, joint = self.plan.domains, bool(self.config.national_targets)

        def step(group: tuple[str, ...]) -> Step:
            def gather(values: PerDomain) -> Any:
                shared = isinstance(values, PerGroup)
                return values[group[0]] if shared else tuple(values[domain] for domain in group)

            own = replace_within(arguments, PerDomain, gather)
            return Step(stage, None if joint else group[0], function, own)

        steps = {group: step(group) for group in ([domains] if joint else zip(domains))}
        return PerGroup({domain: steps[group] for group in steps for domain in group})

    def briefs_with(self, **changes: Any) -> PerDomain:
        """Return the briefs with some of the design's settings changed."""
        return PerDomain({d: brief.with_design(**changes) for d, brief in self.briefs.items()})

    @cached_property
    def responses(self) -> PerDomain | None:
        """The past responses of each domain, if any are used."""
        settings, names = self.config.responses, self.plan.responded
        if settings is None or not names:
            return None
        inputs = self.job.digests(files_under(settings.table))
        arguments = (self.frames, settings, names, self.config.years.holdout)
        return self.each("responses", match_responses, *arguments, inputs=inputs)

    @cached_property
    def _past(self) -> tuple[PerDomain, PerDomain, PerDomain | None]:
        """What every model is fitted to: the briefs, the frames and, for a forecast, neighbours."""
        neighbours = None
        if self.config.model.kind == "forecast":
            neighbours = self.each("moments", moments.find_neighbours, self.frames)
        return self.briefs, self.frames, neighbours

    @cached_property
    def raw_fits(self) -> PerDomain:
        """The moments before calibration."""
        return self.each("moments", moments.anticipate, *self._past, self.responses)

    @cached_property
    def fits(self) -> PerDomain:
        """The moments, calibrated where the model is a forecast."""
        arguments = (calibration.trial, *self._past, self.prices)
        trials = tuple(
            self.each("calibration", *arguments, y) for y in sorted(self.config.years.design)
        )
        calibrated = self.each("moments", calibration.calibrate, self.briefs, self.raw_fits, trials)
        return self._if_calibrated(calibrated, self.raw_fits)

    @cached_property
    def prices(self) -> PerDomain | None:
        """The prices of the first search: national ones, a forecast's guard, or none."""
        if self.config.national_targets:
            return self.jointly("prices", national.prices_of, self._first_round)
        if self.config.design.method != "anneal":
            return None
        guards = self.each(
            "calibration", calibration.guard, self.briefs, self.frames, self.raw_fits
        )
        return self._if_calibrated(guards, PerDomain.fromkeys(self.briefs))

    @cached_property
    def _first_round(self) -> PerGroup:
        """National prices from k-means strata."""
        whole = self.each("prices", national.as_one_stratum, self.raw_fits)
        rough = self.jointly("prices", national.first_prices, self.briefs, whole)
        most = self.config.design.strata[1]
        briefs = self.briefs_with(method="kmeans", strata=(most, most), min_size=1, max_size=None)
        answers = self.each("search", search.search, briefs, self.frames, self.raw_fits, rough, 0)
        return self._price(self.raw_fits, answers, None)

    def _price(self, fits: PerDomain, answers: PerDomain, last: PerGroup | None) -> PerGroup:
        strata = self.each("prices", search.summarise, self.briefs, fits, answers)
        return self.jointly("prices", national.price, self.briefs, strata, last)

    def _if_calibrated(self, then: PerDomain, otherwise: dict[str, Any]) -> PerDomain:
        chosen = {
            d: then if calibration.is_calibrated(b) else otherwise for d, b in self.briefs.items()
        }
        return PerDomain({domain: steps[domain] for domain, steps in chosen.items()})

    def designs(self, briefs: PerDomain, answers: PerDomain | None = None) -> PerDomain:
        """Search for each domain's strata, unless `answers` has them, and keep the best."""
        design = next(iter(briefs.values())).design
        common = (briefs, self.frames, self.fits)
        if answers is not None:
            found: tuple[PerDomain, ...] = (answers,)
        elif self.config.national_targets and design.method == "anneal":
            last, latest, rounds = self._first_round, None, []
            for number in range(ROUNDS):
                prices = self.jointly("prices", national.prices_of, last)
                latest = self.each("search", search.search, *common, prices, number, latest)
                last = self._price(self.fits, latest, last)
                rounds.append(latest)
            found = (self.each("design", national.best_answer, last, tuple(rounds)),)
        else:
            restarts = range(design.restarts if METHODS[design.method].searches else 1)
            found = tuple(
                self.each("search", search.search, *common, self.prices, r) for r in restarts
            )
        return self.each("design", search.choose, *common, self.prices, found)

    def allocate(
        self, fits: PerDomain, designs: PerDomain, fixed: bool
    ) -> tuple[PerDomain, PerGroup, PerDomain]:
        """Return the designs without their units, their allocation, and their moments by year."""
        stripped = self.each(
            "allocation", allocation.strip, self.briefs, designs, self.responses, fixed
        )
        allotments = self.jointly("allocation", allocation.allot, self.briefs, stripped)
        observed = self.each(
            "evaluation", evaluation.observe, self.frames, fits, designs, stripped, self.scope
        )
        return stripped, allotments, observed

    def results(self) -> PerDomain:
        """Return the steps that write each domain's results of a run."""
        if self.config.design.method == "multiway":
            return self._multiway_results()
        from pipelines.stages import sampling

        settings, asked = self.config.sample, self.config.evaluation
        designs = self.designs(self.briefs)
        allocated = self.allocate(self.fits, designs, self.config.design.is_fixed)
        drawn = (self.briefs, settings, self.frames, designs, allocated[1])
        checks: dict[str, Any] = {"backtests": self._backtests()}
        if asked.draws:
            checks["simulation"] = self.each(
                "checks", sampling.simulate, *drawn, self.scope, asked.draws
            )
        if asked.strata_curve:
            arguments = (self.briefs, self.frames, self.fits, self.prices, designs, allocated[1])
            checks["curve"] = self.each("checks", evaluation.strata_curve, *arguments)
        samples = self.each("sample", sampling.draw, *drawn)
        return self.evaluated(self.fits, designs, allocated, samples, checks)

    def evaluated(
        self,
        fits: PerDomain,
        designs: PerDomain,
        allocated: tuple[PerDomain, PerGroup, PerDomain],
        samples: PerDomain | None,
        checks: dict[str, Any],
    ) -> PerDomain:
        """Set allocated designs beside the baseline, and write their results."""
        stripped, allotments, ours = allocated
        common = (self.briefs, self.frames)
        theirs = self.each(
            "evaluation", evaluation.observe_baseline, *common, fits, self.responses, self.scope
        )
        appraisals = self.jointly(
            "evaluation", evaluation.appraise, self.briefs, ours, theirs, allotments
        )
        parts = (
            self.scope,
            fits,
            designs,
            stripped,
            allotments,
            (ours, theirs),
            appraisals,
            samples,
        )
        return self.each("results", results.write_results, *common, *parts, checks, writes=True)

    def _backtests(self) -> PerDomain:
        """Repeat the design on the latest windows of years that have later years to judge them."""
        config, years = self.config, tuple(self.scope.roles)
        length = min(len(config.years.design), len(years) - 1)
        ends = [] if config.national_targets else range(len(years) - 1, length - 1, -1)
        windows = [(years[end - length : end], years[end:][: config.model.horizon]) for end in ends]
        windows = [window for window in windows if set(window[0]) != set(config.years.design)]
        usable = length >= moments.CALIBRATED_FROM
        tests = [
            self.each("checks", calibration.backtest, *self._past, *window)
            for window in sorted(windows[: config.evaluation.backtests] if usable else [])
        ]
        by_domain = PerDomain({d: tuple(test[d] for test in tests) for d in self.briefs})
        return self._if_calibrated(by_domain, dict.fromkeys(self.briefs, ()))

    def _multiway_results(self) -> PerDomain:
        from pipelines.stages import multiway

        common, draws = (self.briefs, self.frames), self.config.evaluation.draws
        designs = self.each("design", multiway.optimise, *common, self.fits)
        checks = self.each("checks", multiway.simulate, *common, designs, self.scope, draws)
        parts = (self.scope, self.fits, designs, checks if draws else None)
        return self.each("results", multiway.write_results, *common, *parts, writes=True)
