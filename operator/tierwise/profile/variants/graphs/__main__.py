"""The child process of `jobs.run`. If it fails, its last line says why."""

import pickle
import sys
from pathlib import Path

import onnx
from onnx.external_data_helper import load_external_data_for_model, uses_external_data

from tierwise.profile.variants.graphs.calibration import feeds
from tierwise.profile.variants.graphs.free_axes import free_axes
from tierwise.profile.variants.graphs.jobs import Job, Quantise
from tierwise.profile.variants.graphs.quantisation import quantise
from tierwise_steps.errors import one_line


def main(order: Path, source: Path, target: Path, scratch: Path) -> None:
    job: Job = pickle.loads(order.read_bytes())
    model = onnx.load(source, load_external_data=False)
    is_external = any(map(uses_external_data, model.graph.initializer))
    metadata = {entry.key: entry.value for entry in model.metadata_props}
    load_external_data_for_model(model, str(source.parent))
    if isinstance(job, Quantise):
        model = quantise(model, feeds(job, source.parent, metadata), scratch)
    else:
        model = free_axes(model, job.lengths, scratch)
    onnx.helper.set_model_props(model, metadata)
    onnx.save(model, target, save_as_external_data=is_external, location=f"{target.name}.data")


if __name__ == "__main__":
    try:
        main(*map(Path, sys.argv[1:]))
    except Exception as error:  # The errors of ONNX and of ONNX Runtime share no narrower base.
        sys.exit(one_line(error) or type(error).__name__)
