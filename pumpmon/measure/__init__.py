"""Turns readings into samples, and samples into interval sums. It does no I/O, and takes time as an argument.

    readings - checks - rates - checks - counters - checks - sample - ledger - intervals

Start at `Sampler.from_inputs` in `sampler`, which is that line in code. Each part has one job:

- `checks` gives a verdict and a reason for each kind of fault, and `screening` runs the checks in order.
- `averaged_rows` finds the coarse rows that are means over a stop. It may not change their kWh or gallons.
- `rates` gives flow, head and power from trusted readings, and does not judge them.
- `running_share` gives the share of a coarse row for which a set power or an estimated flow holds.
- `wet_well` gives a pump's flow from its wet well, or none if it cannot be trusted. Each pump follows the whole well,
  by the bits in `others_running`, so a well needs no header.
- `tank` gives a run's water, where the flow meter is after a tank.
- `counters` judges each change of a counter and gives its live rate. It may not touch the sums.
- `ledger` and `spans` keep each second in one span, with its amounts, and `sharing` divides a claim among spans. They
  know nothing of instruments.

A sample tells the ledger three things about the time before it, and all are stored with it:

- Its *step* from the sample before, whose rates hold for that time.
- A counter's *claim*, which is the whole amount for so long. It replaces whatever those spans held, so nothing is
  added twice.
- What a check *withdraws*, and for how long.

So intervals need only stored samples, and the live path, a rebuild and a query between intervals share one ledger.

A sampler's whole state is its *checkpoint* (`memory`). One is stored for each pump and day, and `backfill.replay`
resumes from it for import and recompute. With none that fits the settings, it starts a day before the pump last ran
soundly. So the checks remember a fault across a restart, a second file and `recompute --from`, and where the readings
are cut changes no figure. When a pump's settings change, its usual flow and power are learned afresh. The daemon
saves a checkpoint to the spool every 10 minutes, and a few numbers at every poll, so that a crash loses no count.

When the clock is set back, two real seconds share one name. Samples then start a new *lane*, and the ledger keeps
lanes apart. Samples of release 1.0 have no lane, and `release1` adds them up as that release did.
"""
