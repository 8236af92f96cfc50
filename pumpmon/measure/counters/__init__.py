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

Whether the pump could have made a change is judged by the rate, by the other quantity (water for energy, or energy
for water), by the counter's fastest pace so far, and by `motor_power`. A held change is believed if the other counter
has leapt in proportion, or if the counting goes on at the new pace. The outcomes are these:

- A counter that drops or leaps and then comes back has its odd readings ignored. One that counts on from there has
  been reset, and is followed from the new level.
- One that goes back, leaps or is found frozen straight after a gap leaves the gap empty, as the last reading may have
  been wrong. So does one that could have gone through its whole range in the gap.
- One that runs backward after a stop, as a net totalizer does, counts only what goes forward.
- One that rolls over is believed, if the pump could have used so much.
- While one is unread or stands still, its rate is used, and the total is corrected if it catches up. With no rate,
  that time is left empty unless it catches up.
- One that catches up more than the pump could have used while it seemed to run has that spread over the time, and the
  efficiency there is withheld.
- One that reads oddly three times, with fewer than six sound changes between, is not used until it has given six
  sound changes in a row while the pump runs.
- One that is refreshed less often than it is polled has each amount spread over the time that the pump ran since the
  refresh before.
"""
