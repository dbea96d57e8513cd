"""Probability samples, each with its inclusion probabilities.

Sealed plans are verified by running this package again, so what it returns for given input must
never change. Its constants are part of the methods. To read it from the top down:

    sites           the sample of a design; `draw_sites` is the entry
    later_waves     further sites for a round; `FirstWave.followed_by` is the entry
    candidates      the units that stand in for a large frame, picked by `thinning`
    schemes         what follows from each method of selection
    in_stratum      the sites of one stratum, from a table of units
    across_strata   the sites of a balanced sample, from a table of units
    placement       the place of a site within its cell
    draws           draws on plain arrays
    gaps            the probabilities that lead a later wave into the gaps of the earlier ones
    balance         the local cube method, whose compiled steps are in `cube` and `box_thinning`
    pivotal         the random generator, and the compiled local pivotal method
    draw_constants  the tuned constants of all these, for a plan to record
"""
