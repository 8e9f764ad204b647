"""Making a new ONNX file of a model's own. Only a child process imports `onnx` and ONNX Runtime for it; see `jobs`."""

import os

os.environ["ORT_DISABLE_TELEMETRY"] = "1"
