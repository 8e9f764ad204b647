"""The picture settings that a model's own files state, as Hugging Face, timm, Ultralytics and Geti write them."""

from collections.abc import Callable, Mapping
from typing import Any

from tierwise_steps.context import METADATA, Export
from tierwise_steps.errors import ModelError
from tierwise_steps.pictures.settings import PictureSettings
from tierwise_steps.schema import read

_Fields = dict[str, Any]

_BICUBIC = 3  # Pillow's number for it, which Hugging Face's files use
_UNCROPPED_FROM = 384  # From this size on, ConvNeXt's processor stretches a picture in place of cropping it.
_GETI_FITS: dict[str, _Fields] = {
    "fit_to_window_letterbox": {"fit": "Letterbox"},
    "fit_to_window": {"fit": "Letterbox", "anchor": "TopLeft"},
    "crop": {"fit": "Crop"},
}


def stated_settings(export: Export, *, files: bool) -> tuple[str, PictureSettings] | None:
    """The name of their source, and the settings. Without `files`, only the ONNX metadata counts."""
    sources: list[tuple[str, Callable[[Any], _Fields], object]] = [
        (METADATA, _ultralytics, export),
        (METADATA, _geti, export.metadata),
        ("preprocessor_config.json", _hugging_face, export.config("preprocessor_config.json")),
        ("processor_config.json", _hugging_face, export.config("processor_config.json").get("image_processor")),
        ("config.json", _timm, export.config("config.json").get("pretrained_cfg")),
    ]
    for source, reader, document in sources:
        try:
            if document and (files or source == METADATA) and (found := reader(document)):
                return source, read(PictureSettings, found)
        except (ValueError, TypeError, LookupError, AttributeError, ZeroDivisionError) as error:
            raise ModelError(f"the picture settings in {source} cannot be used: {error}. Correct them there") from None
    return None


def _ultralytics(export: Export) -> _Fields:
    if not (size := export.literal("imgsz")):
        return {}
    height, width = size if isinstance(size, list | tuple) else (size, size)
    # A detector's fit comes with its format, since RT-DETR's differs from YOLO's.
    fit = {"classify": "Crop", "detect": None}.get(export.metadata.get("task", "detect"), "Letterbox")
    return {"size": [width, height], "fit": fit, "maxValue": 1}


def _geti(metadata: Mapping[str, str]) -> _Fields:
    info = {key.removeprefix("model_info "): value for key, value in metadata.items() if key.startswith("model_info ")}
    found = dict(_GETI_FITS.get(info.get("resize_type", ""), {}))
    if found.get("fit") == "Letterbox":
        found["padValue"] = int(info.get("pad_value", 0))
    if info.get("reverse_input_channels", "").lower() in ("true", "yes"):
        found["channelOrder"] = "BGR"
    for field, key in (("mean", "mean_values"), ("std", "scale_values")):
        if numbers := [float(number) for number in info.get(key, "").split()]:
            found |= {field: numbers, "maxValue": 255}
    return found


def _timm(config: _Fields) -> _Fields:
    _, height, width = config["input_size"]
    return {
        "size": [width, height],
        "fit": "Stretch" if config.get("crop_mode") == "squash" else "Crop",
        "cropFraction": min(config.get("crop_pct", 1), 1),
        "interpolation": "Bicubic" if config.get("interpolation") == "bicubic" else "Bilinear",
        "maxValue": 1,
        "mean": config.get("mean"),
        "std": config.get("std"),
    }


def _hugging_face(config: _Fields) -> _Fields:
    if not config.keys() & {"size", "image_mean", "crop_size"}:
        return {}  # It is a sound's processor.
    found = _hugging_face_size(config) if config.get("do_resize", True) else {}
    found["interpolation"] = "Bicubic" if config.get("resample") == _BICUBIC else "Bilinear"
    found["channelOrder"] = "BGR" if config.get("do_flip_channel_order") else "RGB"
    white = round(255 * config.get("rescale_factor", 1 / 255), 6) if config.get("do_rescale", True) else 255
    if not config.get("do_normalize", True):
        return found | {"maxValue": white}
    if "image_mean" not in config:  # The processor's class has its own then, which the file does not tell.
        return found if white == 1 else found | {"maxValue": white}
    return found | {"maxValue": white, "mean": _listed(config["image_mean"]), "std": _listed(config.get("image_std"))}


def _hugging_face_size(config: _Fields) -> _Fields:
    size, crop = config.get("size"), config.get("crop_size") if config.get("do_center_crop") else None
    if isinstance(size, int):  # Older files give one number, whose meaning follows from the other fields.
        by_shorter_side = crop or config.keys() & {"max_size", "crop_pct"}
        size = {"shortest_edge": size, "longest_edge": config.get("max_size")} if by_shorter_side else _square(size)
    size = {key: value for key, value in (size or {}).items() if value}
    shorter = size.get("shortest_edge")
    if crop:
        crop = _square(crop) if isinstance(crop, int) else crop
        kept = min(crop["height"], crop["width"]) / (shorter or size.get("height") or crop["height"])
        return {"size": [crop["width"], crop["height"]], "fit": "Crop", "cropFraction": min(kept, 1)}
    if shorter and "crop_pct" in config:
        cropped = {"fit": "Crop", "cropFraction": config["crop_pct"]} if shorter < _UNCROPPED_FROM else {}
        return {"size": [shorter, shorter], "fit": "Stretch"} | cropped
    multiple = config.get("ensure_multiple_of") or config.get("size_divisor")
    if shorter or config.get("keep_aspect_ratio"):
        sides = {"shorterSide": shorter or size.get("height"), "longerSide": size.get("longest_edge")}
        return sides | {"multipleOf": multiple, "fit": "Stretch"}
    if "max_height" in size:
        return {"size": [size["max_width"], size["max_height"]], "fit": "Letterbox", "anchor": "TopLeft"}
    return {"size": [size["width"], size["height"]], "fit": "Stretch"} if "width" in size else {"multipleOf": multiple}


def _square(side: int) -> _Fields:
    return {"height": side, "width": side}


def _listed(values: object) -> object:
    return [values] if isinstance(values, int | float) else values
