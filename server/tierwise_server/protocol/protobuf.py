"""The protocol's gRPC messages, as the bodies of HTTP requests. A gateway does the rest of gRPC.

Importing this module takes memory, so a server does it only when the first such request comes.
"""

from collections.abc import Mapping
from itertools import chain
from typing import Any

import numpy as np
from open_inference.grpc.protocol import (
    InferParameter,
    ModelInferRequest,
    ModelInferResponse,
    ModelMetadataResponse,
)

from tierwise_server.protocol import lean_protobuf, metadata, requests, responses, values
from tierwise_server.task import Task
from tierwise_server.wire_format import field_prefix
from tierwise_steps.errors import RequestError
from tierwise_steps.step import Values
from tierwise_steps.tensors import DATATYPES, Tensors, require_memory

_MAX_TENSORS = 1024
_FRAME_BYTES = 5
# For each datatype, its field among the typed contents and that field's type. FP16 has none.
_TYPED_CONTENTS = {
    "BOOL": ("bool_contents", "?"),
    **{f"INT{bits}": ("int_contents", "<i4") for bits in (8, 16, 32)},
    **{f"UINT{bits}": ("uint_contents", "<u4") for bits in (8, 16, 32)},
    "INT64": ("int64_contents", "<i8"),
    "UINT64": ("uint64_contents", "<u8"),
    "FP32": ("fp32_contents", "<f4"),
    "FP64": ("fp64_contents", "<f8"),
    "BYTES": ("bytes_contents", "O"),
}
_RAW_INPUT = ModelInferRequest.DESCRIPTOR.fields_by_name["raw_input_contents"].number
_RAW_OUTPUT = ModelInferResponse.DESCRIPTOR.fields_by_name["raw_output_contents"].number
_HEAD_BYTES = 64 * 1024  # for an answer without its tensors and its id


def decode(body: bytearray, task: Task) -> requests.Query:
    message = ModelInferRequest()
    # A gateway leaves an uncompressed message in its frame, to save copying it. No message begins with a zero.
    start = _FRAME_BYTES if body.startswith(b"\0") else 0
    raws = lean_protobuf.parse(message, memoryview(body)[start:], apart=_RAW_INPUT)
    if max(len(message.inputs), len(message.outputs)) > _MAX_TENSORS:
        raise RequestError(f"the message names more than {_MAX_TENSORS} inputs or outputs", 413)
    if raws and len(raws) != len(message.inputs):
        raise RequestError(f"there are {len(message.inputs)} inputs, but {len(raws)} raw_input_contents")
    given: Values = {}
    for index, tensor in enumerate(message.inputs):
        entry = {"name": tensor.name, "datatype": tensor.datatype, "shape": tensor.shape[: requests.MAX_AXES + 1]}
        with requests.reading_input(entry, task, given) as name:
            if "shared_memory_region" in tensor.parameters:
                raise RequestError("the shared memory extension is not supported")
            if raws and tensor.contents.ListFields():
                raise RequestError("give contents or raw_input_contents, not both")
            raw = raws[index] if raws else _as_raw(tensor)
            given[name] = requests.input_value(entry, raw, name, task)
    outputs = [{"name": output.name, "parameters": _plain(output.parameters)} for output in message.outputs]
    # Every output is raw, whatever `binary_data` says, as in Triton and OpenVINO Model Server.
    wanted = requests.wanted_outputs({"outputs": outputs}, task)
    return requests.Query(message.id, requests.checked(given, task), wanted)


def encode(query: requests.Query, answer: Tensors, task: Task) -> responses.Response:
    """The raw contents follow the rest of the message piece by piece, as binary tensors follow JSON."""
    outputs = list(responses.chosen_outputs(query, answer, task))
    require_memory(_HEAD_BYTES + 16 * len(query.id or ""))  # protobuf crashes if an allocation fails.
    message = ModelInferResponse(model_name=task.name, id=query.id)
    for output in outputs:
        message.outputs.add(name=output.name, datatype=output.datatype, shape=output.tensor.shape)
    head = message.SerializeToString()
    length, pieces = len(head), [iter([head])]
    for output in outputs:
        size = responses.binary_size(output.tensor)
        prefix = field_prefix(_RAW_OUTPUT, size)
        length += len(prefix) + size
        pieces += [iter([prefix]), responses.binary(output.tensor)]
    return responses.Response(chain.from_iterable(pieces), length=length, content_type=requests.PROTOBUF)


def task_metadata(task: Task) -> bytes:
    document = metadata.of_task(task)
    require_memory(_HEAD_BYTES)
    message = ModelMetadataResponse(name=document["name"], platform=document["platform"])
    for tensors, side in ((message.inputs, "inputs"), (message.outputs, "outputs")):
        for tensor in document[side]:
            tensors.add(name=tensor["name"], datatype=tensor["datatype"], shape=tensor["shape"])
    return message.SerializeToString()


def _as_raw(tensor: ModelInferRequest.InferInputTensor) -> memoryview:
    """Typed contents in the encoding of raw ones. No value is changed: 300 is no UINT8."""
    if tensor.datatype not in _TYPED_CONTENTS:
        if tensor.datatype in DATATYPES:
            raise RequestError(f"{tensor.datatype} can be sent only in raw_input_contents")
        return memoryview(b"")
    field, wide = _TYPED_CONTENTS[tensor.datatype]
    if others := [each.name for each, _ in tensor.contents.ListFields() if each.name != field]:
        raise RequestError(f"{tensor.datatype} belongs in {field}, not in {others[0]}")
    contents = getattr(tensor.contents, field)
    if wide == "O":
        if len(contents) > values.MAX_STRINGS:
            raise RequestError(f"more than {values.MAX_STRINGS} strings", 413)
        return memoryview(b"".join(len(each).to_bytes(values.LENGTH_BYTES, "little") + each for each in contents))
    sent = np.fromiter(contents, wide, len(contents))
    flat = sent.astype(DATATYPES[tensor.datatype].dtype, copy=False)
    if flat is not sent and (flat != sent).any():
        raise RequestError(f"a value is out of range for {tensor.datatype}")
    return flat.view(np.uint8).data


def _plain(parameters: Mapping[str, InferParameter]) -> dict[str, Any]:
    return {name: value for name, parameter in parameters.items() for _, value in parameter.ListFields()}
