import json
import math
from contextlib import closing
from http.client import HTTPConnection

import numpy as np
import pytest

from tests.server import models
from tests.server.calls import query
from tierwise_server.confidence import LEAST, MEASURES, confidence
from tierwise_server.web.headers import CONFIDENCE, CONFIDENCE_OF


@pytest.mark.parametrize(
    ("measure", "scores", "expected"),
    [
        ("Largest", [[0.1, 0.7, 0.2]], 0.7),
        ("Largest", [-3, -2], -2),
        ("Largest", [[0.1, 0.9], [0.4, 0.6]], 0.6),
        ("Margin", [[0.1, 0.7, 0.2]], 0.5),
        ("Margin", [[0.5, 0.5]], 0),
        ("Largest", [[[[0.1]], [[0.7]], [[0.2]]]], 0.7),
        ("Margin", [[[[0.1]], [[0.7]], [[0.2]]]], 0.5),
        ("Margin", [[0.1]], 0.8),
        ("Margin", np.array([[3, 250, 200]], np.uint8), 50),
        ("Entropy", [[0.25] * 4], 0),
        ("Entropy", [[0, 1, 0]], 1),
        ("Entropy", [[0.5, 0.5, 0, 0]], 0.5),
        ("Entropy", [[7, 7, -math.inf, -math.inf]], 0.5),
        ("Value", 0.3, 0.3),
        ("Value", [0.9, 0.3], 0.3),
        ("Value", [[0.9], [0.3]], 0.3),
    ],
)
def test_measures(measure, scores, expected):
    assert confidence(np.array(scores), measure) == pytest.approx(expected)


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("scores", [[[0.1, 0.9], [math.nan, 0.2]], [[]], [[-math.inf, -math.inf]]])
def test_an_answer_without_a_number_is_the_least_sure(measure, scores):
    assert confidence(np.array(scores), measure) == LEAST


def test_the_header_comes_after_the_adapters_and_from_an_output_that_the_caller_left_out(start):
    server = start(models.DOUBLE, '--outputs=[{"name": "my scores", "tensor": "y", "softmax": true}]')
    body = json.dumps(query([[0, math.log(3) / 2]]) | {"outputs": [{"name": "negated"}]})

    def header(asked):
        with closing(HTTPConnection("127.0.0.1", server.port)) as connection:
            connection.request("POST", "/v2/models/task/infer", body, {CONFIDENCE_OF: asked})
            response = connection.getresponse()
            assert response.status == 200
            return response.headers[CONFIDENCE]

    assert float(header("Largest my%20scores")) == pytest.approx(0.75)
    assert float(header("Margin my%20scores")) == pytest.approx(0.5)
    assert [header(asked) for asked in ("", "Largest y", "Loudest negated")] == [None] * 3
