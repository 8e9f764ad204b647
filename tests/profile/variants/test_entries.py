from pathlib import Path

from tierwise.profile.variants.entries import inherited, variant_name, with_file


def test_a_variant_inherits_settings_and_no_measurements():
    settings = {"tiers": ["edge"], "labels": ["a"], "pod": {"labels": {"a": "b"}}}
    source = {"uri": "s3://models/all.zip", "file": "m.onnx", "secretName": "keys"}
    measured = dict.fromkeys(["sha256", "memory", "flopsPerQuery", "latencies", "confidence", "edgeOverrides"], 1)
    variant = inherited({"name": "m", "accuracy": {"t": 1, "u": 1}} | settings | source | measured, "v", ["t"])
    own = {"name": "v", "accuracy": {"t": None}}
    assert variant == own | settings | source
    assert with_file(variant, Path("/v/model.onnx")) == own | settings | {"uri": "/v/model.onnx"}


def test_a_name_fits_the_limit_and_is_no_other_models():
    assert variant_name("m" * 128, "int8", {}) == "m" * 123 + "-int8"
    assert variant_name("m", "int8", {"m-int8": None}) == "m-int8.2"
    assert variant_name("m", "int8", {"m-int8": None, "m-int8.2": "m"}) == "m-int8.2"
