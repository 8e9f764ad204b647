"""The floors that a plan does not reach, and what would mend them.

`shortfalls` finds them. `site` sets one site apart with its `limits`, and `cures` solves it with some of those raised.
`sentences` puts the result into words, and turns to `suspects` for the sites that there was no time to solve.
"""

from tierwise.planning.explain.floors.sentences import unmet_floors

__all__ = ["unmet_floors"]
