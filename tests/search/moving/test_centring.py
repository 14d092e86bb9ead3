import numpy as np
import pytest
import shapely

import locmip
from locmip.core.layout import nearest_layout
from locmip.core.question import question_of
from locmip.search.moving.centring import centres


@pytest.mark.parametrize("seed", range(10))
def test_the_centre_is_that_of_the_smallest_circle(seed):
    points = np.random.default_rng(seed).integers(0, 20, (3 + 4 * seed, 2))
    question = question_of(locmip.Instance({"x": points[:, 0], "y": points[:, 1]}, count=1))
    centre = centres(question, nearest_layout(question, question.spots_at(np.zeros((1, 2)))))
    smallest = shapely.minimum_bounding_radius(shapely.MultiPoint(points))
    assert np.hypot(*(points - centre).T).max() == pytest.approx(smallest)
