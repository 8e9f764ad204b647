"""What a detector's own files say of its format. Shapes only suggest one, since several formats share each shape."""

import math
import re
from dataclasses import replace

from tierwise_steps.context import METADATA, Context, Export
from tierwise_steps.errors import ModelError
from tierwise_steps.formats import FORMATS
from tierwise_steps.formats.layout import Request
from tierwise_steps.tensors import FREE, Specs

# By Hugging Face's `model_type`. Those with RF-DETR score each class with a sigmoid, as it does.
_MODEL_TYPES = {
    **dict.fromkeys(("detr", "yolos", "table-transformer"), "DETR"),
    **dict.fromkeys(("rt_detr", "rt_detr_v2", "d_fine"), "RTDETR"),
    **dict.fromkeys(("rf_detr", "lw_detr", "conditional_detr", "deformable_detr", "dab-detr"), "RFDETR"),
}
_NO_NMS = {"iouThreshold": 1}  # No two boxes overlap by more.
_ULTRALYTICS_TASKS = ("detect", "segment", "pose")


def read_format(export: Export) -> str | None:
    for source, found in [
        (METADATA, _from_metadata(export)),
        ("config.json", _from_config(export)),
    ]:
        if found:
            export.note_read(source, f"format: {found}")
            return found
    return None


def describes_another(export: Export, name: str | None) -> bool:
    """Whether the files beside a detector of this format belong to one of another family, in the same folder."""
    return bool(name and _from_config(export) and name not in _MODEL_TYPES.values())


def extra_fields(export: Export) -> int | None:
    """How many numbers Ultralytics' heads for masks and for poses put behind each candidate."""
    task, points = export.metadata.get("task"), export.literal("kpt_shape")
    if task == "pose" and isinstance(points, list | tuple):
        return int(math.prod(points))
    prototypes = [each.shape[1] for each in export.outputs.values() if len(each.axes) == 4 and each.shape[1] > 0]
    return prototypes[0] if task == "segment" and prototypes else None


def stated_thresholds(export: Export) -> dict[str, object]:
    """Geti tunes these for each model. They are fields of the step `detect`."""
    if "model_info model_type" not in export.metadata:
        return {}
    score, suppresses, iou, agnostic = (
        export.literal(f"model_info {key}")
        for key in ("confidence_threshold", "nms_execute", "iou_threshold", "agnostic_nms")
    )
    found = {"scoreThreshold": score} | ({"iouThreshold": iou, "classAgnostic": agnostic} if suppresses else _NO_NMS)
    return {field: value for field, value in found.items() if value is not None}


def suggestion(tensors: Specs, context: Context) -> str:
    """The formats that these outputs could be in."""
    scratch = replace(context, export=replace(context.export, notes=[]))
    possible = [name for name in FORMATS if _could_read(name, Request(tensors, scratch, context.labels))]
    if not possible:
        return f"it fits none of {', '.join(FORMATS)}; check `labels`, or decode it in a `python` step"
    return f"it could be {' or '.join(possible)}"


def _could_read(name: str, request: Request) -> bool:
    try:
        FORMATS[name].decoder(request)
    except ModelError:
        return False
    return True


def _from_config(export: Export) -> str | None:
    return _MODEL_TYPES.get(str(export.config("config.json").get("model_type")))


def _from_metadata(export: Export) -> str | None:
    metadata = export.metadata
    shapes = [each.shape for each in export.outputs.values() if len(each.axes) == 3]
    if metadata.get("model_info model_type", "").lower() == "ssd" and any(shape[2] == 5 for shape in shapes):
        return "Geti"
    if not (shapes and isinstance(names := export.literal("names"), dict | list)):
        return None
    if "task" not in metadata:  # The yolov5 repository writes only the names and the stride.
        return "YOLOv5" if "stride" in metadata and shapes[0][2] in (FREE, 5 + len(names)) else None
    if metadata["task"] not in _ULTRALYTICS_TASKS:
        return None
    if re.search(r"rt-?detr", f"{metadata.get('head')} {metadata.get('description')}", re.IGNORECASE):
        return "RTDETR"
    arguments = export.literal("args")
    if export.literal("end2end") is True or (isinstance(arguments, dict) and arguments.get("nms") is True):
        return "YOLOv10"
    return "YOLOv8" if shapes[0][1] in (FREE, 4 + len(names) + (extra_fields(export) or 0)) else None
