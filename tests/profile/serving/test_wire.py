import base64
import json

import numpy as np

from tests.profile.scoring.scores import png
from tierwise.profile.serving.wire import read_answer, read_json_answer

MASK = png(np.eye(2)).item()
ENTRY = {"name": "y", "datatype": "BYTES", "shape": [2]}


def test_a_png_stays_bytes_and_text_becomes_text_in_a_binary_answer():
    content = b"".join(len(each).to_bytes(4, "little") + each for each in (MASK, "café".encode()))
    header = json.dumps({"outputs": [ENTRY | {"parameters": {"binary_data_size": len(content)}}]}).encode()
    assert read_answer(header + content, len(header))["y"].tolist() == [MASK, "café"]


def test_a_png_is_decoded_from_base64_in_a_json_answer():
    answer = {"outputs": [ENTRY | {"data": [base64.b64encode(MASK).decode(), "Zm9v"]}]}
    assert read_json_answer(answer)["y"].tolist() == [MASK, "Zm9v"]
