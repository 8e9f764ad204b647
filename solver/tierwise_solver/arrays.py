"""Array types, and the letters that give an array's shape wherever one is declared.

C clients, E edges, D = C + E devices (clients first), M models, T tasks, R kinds of extended resource. K counts the
resources that a loaded model holds: memory, and then the extended ones. N is the length of a list that the caller
passes, usually of devices. From `network` on, an axis of M + 1 ends with an entry for NO_MODEL, and W counts a link's
directions: up, and also down if some task's answers are larger than its queries. S counts the budgets that all sites
share: the W directions of the shared cloud link, and any cap on spending.
"""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]

NO_MODEL = -1  # in place of a model's index, where a device has none for a task


def pooled(values: Floats, pool: Ints | None, combine: np.ufunc = np.add) -> Floats:
    """[N, ...] In place of each row, the sum of the rows with the same number in the [N] `pool`, if there is one.

    Another operation may `combine` the rows instead. It starts from 0, as the sum does.
    """
    if pool is None:
        return values
    member = np.unique(pool, return_inverse=True)[1]
    combined = np.zeros(values.shape)
    combine.at(combined, member, values)
    return combined[member]
