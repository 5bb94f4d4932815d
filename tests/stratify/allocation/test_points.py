"""Units and points together, against enumeration with a plain formula."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

from stratify import DesignError, design_survey

TARGETS, AREA = {"a": 0.16, "b": 0.22}, 100.0


def tiny(seed):
    rng = np.random.default_rng(seed)
    shares = rng.dirichlet([0.9, 0.6, 0.6], 18)
    frame = pd.DataFrame(AREA * shares[:, :2], columns=["a", "b"]).assign(acres=AREA)
    return frame, {
        "per_unit": [1, 6],
        "layout": "random",
        "unit_cost": rng.uniform(1, 9),
        "point_cost": 1,
    }


def designed(frame, points, **design):
    design = {"strata": 3, "effort": 0.02, "restarts": 1} | design
    quiet = {"draws": 0, "strata_curve": False}
    return design_survey(frame, TARGETS, points=points, design=design, evaluation=quiet)


def every_design(frame, survey, points, multiple=1):
    """Return the sizes and points of every allocation, with its cost and its CVs."""
    options = []
    for _, units in frame.groupby(survey.assignments["stratum"]):
        y, size = units[["a", "b"]].to_numpy(), len(units)
        between = y.var(axis=0, ddof=1) if size > 1 else 0
        within = (y * (AREA - y)).mean(axis=0)
        sizes = [n for n in range(min(2, size), size + 1) if n % multiple == 0 or n == size]
        options.append(
            [
                (
                    n * (points["unit_cost"] + m),
                    *(size**2 * ((1 / n - 1 / size) * between + within / (n * m))),
                )
                for n, m in product(sizes, range(1, 7))
            ]
        )
    sums = np.array([*product(*options)]).sum(axis=1)
    return sums[:, 0], np.sqrt(sums[:, 1:]) / frame[["a", "b"]].sum().to_numpy()


@pytest.mark.parametrize("seed", range(12))
def test_the_least_cost_is_that_of_enumeration(seed):
    (frame, points), multiple = tiny(seed), 1 + seed % 4 // 3
    survey = designed(frame, points, multiple=multiple)
    costs, cvs = every_design(frame, survey, points, multiple)
    strata = survey.strata
    assert strata["n"] @ (points["unit_cost"] + strata["points"]) == pytest.approx(
        costs[(cvs <= list(TARGETS.values())).all(axis=1)].min()
    )
    assert np.abs(cvs - survey.precision["cv"].to_numpy()).max(axis=1).min() < 1e-12


@pytest.mark.parametrize("seed", range(6))
def test_the_best_use_of_a_budget_is_that_of_enumeration(seed):
    frame, points = tiny(seed)
    budget = 10 * (points["unit_cost"] + 3)
    survey = designed(frame, points, budget=budget, penalty=0, strata=2 + seed % 2)
    costs, cvs = every_design(frame, survey, points)
    assert survey.sizes["cost"].item() <= budget * (1 + 1e-12)
    best = np.linalg.norm(cvs[costs <= budget * (1 + 1e-12)], axis=1).min()
    assert np.linalg.norm(survey.precision["cv"]) == pytest.approx(best)


@pytest.mark.parametrize(
    ("changes", "design", "message"),
    [
        ({"unit_cost": 0}, {}, "points.unit_cost"),
        ({"point_cost": -1}, {}, "points.point_cost"),
        ({"point_cost": None}, {}, "point_cost is missing"),
        ({"per_unit": [9, 4]}, {}, "the range is empty"),
        ({"per_unit": 0}, {}, "whole number from 1"),
        ({}, {"sample_size": 9}, "most points are always best"),
        ({}, {"budget": 8}, "more than the budget|need at least"),
        ({"per_unit": 1}, {}, "No sample meets the CV"),
    ],
)
def test_what_cannot_work_is_refused(changes, design, message):
    frame, points = tiny(0)
    with pytest.raises(DesignError, match=message):
        designed(frame, points | changes, **design)


def test_a_target_must_be_an_area_within_its_unit():
    frame, points = tiny(0)
    with pytest.raises(DesignError, match="Points show only areas"):
        designed(frame.assign(b=frame["b"] * 9), points)
    with pytest.raises(DesignError, match="each unit's whole area"):
        designed(frame.drop(columns="acres"), points)
