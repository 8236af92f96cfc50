"""A pump's flow from its wet well, which is a measuring tank: every cycle is a pump test.

A *stretch* is a time in which the same pumps run, and a *fill* is one in which none does. A *cycle* is all that runs
between two fills. A stretch's flow is the well's area times the fall of its level, plus the inflow that the fills on
either side show.

In reading order:

- `lines`: fits a straight line to a stretch's levels, and says how far it is bent.
- `cycles`: pure functions from a cycle's lines, or from its times alone, to its flows.
- `record`: the last few cycles, and whether they can be trusted together.
- `estimate`: the flow to show during a run, which is that of the last runs if this one is like them.
- `follower`: cuts the samples into stretches, and claims the water of each run that is measured.
"""
