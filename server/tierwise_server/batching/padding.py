"""Texts of different lengths in one run. A step allows this only for a model that takes a mask of the padding."""

from collections.abc import Mapping, Sequence

import numpy as np

from tierwise_steps.step import Values
from tierwise_steps.tensors import FREE, Specs, Tensors, TensorSpec

_SHORT = 32  # Up to this many tokens, a run's set-up costs more than the padding.


def padded(feeds: Sequence[Values], fills: Mapping[str, int]) -> list[Values]:
    """Each feed as long as the longest that it is near to, so that one long text does not slow down the short ones.

    `fills` has the inputs whose second axis grows, and the value to add to each.
    """
    lengths = [feed[next(iter(fills))].shape[1] for feed in feeds]
    targets, longest = {}, 0
    for length in sorted(set(lengths), reverse=True):
        if not longest or longest > max(2 * length, _SHORT):
            longest = length
        targets[length] = longest

    def lengthened(feed: Values, extra: int) -> Values:
        widths = ((0, 0), (0, extra))
        return feed | {name: np.pad(feed[name], widths, constant_values=fill) for name, fill in fills.items()}

    extras = (targets[length] - length for length in lengths)
    return [lengthened(feed, extra) if extra else feed for feed, extra in zip(feeds, extras, strict=True)]


def trimmed(outputs: Tensors, specs: Specs, tokens: TensorSpec, padded_length: int, length: int) -> Tensors:
    """Without the padding's part of the outputs that have something for each token."""

    def has_tokens(name: str) -> bool:
        spec, shape = specs[name], outputs[name].shape
        if shape[1:2] != (padded_length,) or spec.shape[1:2] not in ([], [FREE]):
            return False
        # An embedding whose width is not declared could be as wide as the text is long.
        return len(shape) > 2 or (isinstance(tokens.axes[1], str) and spec.axes[1:] == tokens.axes[1:])

    return {name: tensor[:, :length] if has_tokens(name) else tensor for name, tensor in outputs.items()}
