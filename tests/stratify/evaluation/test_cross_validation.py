import numpy as np
import pytest

from stratify import Population, Rules
from stratify.evaluation.cross_validation import Fold, judge, rescale


def test_rescaling_makes_the_folds_promises_hold_on_average():
    population = Population("ab", np.ones((5, 2)), 2.0)
    folds = [
        Fold(np.array([3.0, 3]), np.array([1.0, 1]), np.array([9.0, np.nan])),
        Fold(np.array([3.0, 3]), np.array([1.0, 1]), np.array([5.0, 2])),
    ]
    scaled, factors = rescale(population, folds)
    assert factors.tolist() == [3, 0.5]
    assert scaled.variances[0].tolist() == [6, 1]


def test_a_fold_sets_the_promise_beside_the_year():
    means, actual = np.array([[1.0], [3], [5], [7]]), np.array([[0.0], [0], [0], [8]])
    fold = judge(Population("a", means, 2.0), actual, np.zeros(4, int), np.array([2]), Rules())
    expected = [4 * (20 / 3 + 2) / 256, 4 * 20 / 3 / 256, 4 * 16 / 64]
    assert [fold.promised[0], fold.foreseen[0], fold.attained[0]] == pytest.approx(expected)
