"""Greedy non-maximum suppression."""

import numpy as np

from tierwise_steps.tensors import Tensor

_MOST_CANDIDATES = 30_000  # which bounds the time at a threshold near 0


def suppress(boxes: Tensor, groups: Tensor, iou_threshold: float, most: int) -> Tensor:
    """The indices of at most `most` boxes that no better box of their group overlaps by more than the threshold.

    The boxes are x1, y1, x2, y2, best first.
    """
    left, top, right, bottom = np.ascontiguousarray(boxes[:_MOST_CANDIDATES].T)
    areas = (right - left) * (bottom - top)
    remaining, kept = np.arange(len(areas)), list[int]()
    while len(remaining) and len(kept) < most:
        best, rest = remaining[0], remaining[1:]
        kept.append(best)
        width = np.minimum(right[rest], right[best]) - np.maximum(left[rest], left[best])
        height = np.minimum(bottom[rest], bottom[best]) - np.maximum(top[rest], top[best])
        shared = np.maximum(width, 0) * np.maximum(height, 0)
        overlapping = shared > iou_threshold * (areas[rest] + areas[best] - shared)
        remaining = rest[~(overlapping & (groups[rest] == groups[best]))]
    return np.array(kept, np.intp)
