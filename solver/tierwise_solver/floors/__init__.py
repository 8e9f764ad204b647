"""Meet the floors on accuracy ahead of the objective, and come close to those that are out of reach.

priorities  the levels and penalties of the `floor` and `refusal` rows
stages      the solves that find out which floors can be met
"""
