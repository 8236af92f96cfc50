"""kWh counters, pulse counters and totalizers.

A counter is followed by a short list of *marks*, one for each change of its reading. A change that the pump could
have made is claimed at once. Any other is *held*, and is judged when the next is in: by then a glitch, a reset and
a faster pump are plain to see.

In reading order:

- `marks`: the records, and the running tally of what the other instruments saw.
- `steps`: pure functions that judge a change.
- `pace`: pure functions for how a counter moves, and for its live rate.
- `first_move` and `open_time`: pure functions for the time that a claim covers.
- `health`: whether a counter has stuck, or is erratic.
- `counter`: keeps the list, and turns each judgement into a claim for the ledger.
- `meter`: one counter in kWh or gallons, beside the pump's other instruments.
- `metering`: all of a pump's counters, for one sample. `shown` gives the rates that only they can.
- `false_zero` and `head_at_rest`: keep a stopped pump's trickle, and its head, out of what was pumped.
"""
