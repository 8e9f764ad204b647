"""The layouts in which detectors give their boxes, and the preprocessing that is usual for each."""

from typing import Literal

from tierwise_steps.formats import detr, rows, yolo
from tierwise_steps.formats.layout import Format

FormatName = Literal[
    "YOLOv5",
    "YOLOv8",
    "YOLOv10",
    "YOLOX",
    "YOLOXDecoded",
    "DETR",
    "RTDETR",
    "RFDETR",
    "SSD",
    "Geti",
    "YOLONAS",
    "DeepStream",
]

FORMATS: dict[str, Format] = {
    "YOLOv5": yolo.V5,
    "YOLOv8": yolo.V8,
    "YOLOv10": rows.YOLO_END_TO_END,
    "YOLOX": yolo.X,
    "YOLOXDecoded": yolo.X_DECODED,
    "DETR": detr.DETR,
    "RTDETR": detr.RT_DETR,
    "RFDETR": detr.RF_DETR,
    "SSD": rows.SSD,
    "Geti": rows.GETI,
    "YOLONAS": rows.YOLO_NAS,
    "DeepStream": rows.DEEPSTREAM,
}
