"""Our k-means against SciPy's, from the same start."""

import numpy as np
import pytest
from scipy.cluster.vq import kmeans2, vq

from stratify.methods.kmeans import cluster
from stratify.methods.lloyd import fit_centres, nearest_centres


@pytest.mark.parametrize("seed", range(10))
def test_skipping_distances_changes_no_centre(seed):
    rng = np.random.default_rng(seed)
    points, uniforms = rng.gamma(1, size=(500, rng.integers(1, 6))), rng.random(rng.integers(1, 9))
    start = fit_centres(points, uniforms, 0)[0]
    centres, squares = fit_centres(points, uniforms, 200)
    expected = kmeans2(points, start, 200, minit="matrix")[0]
    labels, distances = vq(points, expected)
    np.testing.assert_allclose(centres, expected)
    np.testing.assert_array_equal(nearest_centres(points, centres), labels)
    assert squares == pytest.approx(np.sum(distances**2))


def test_a_second_centre_is_drawn_by_its_squared_distance():
    points = np.array([[0.0], [1.0], [3.0]])
    seconds = [fit_centres(points, np.array([0, u]), 0)[0][1, 0] for u in np.arange(0.005, 1, 0.01)]
    assert (seconds.count(1), seconds.count(3)) == (10, 90)


def test_repeated_points_give_fewer_clusters():
    labels = cluster(np.tile([[1.0], [5.0]], (20, 1)), 6, np.random.default_rng(0))
    assert set(labels) == {0, 1} and len(set(labels[::2])) == len(set(labels[1::2])) == 1
