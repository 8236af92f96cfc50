"""The database and the spool.

Each table is made from the one before it:

- `samples` holds polls and imported rows, and is kept by `appender` and `overlap`. Where the two meet, a poll that
  read something stands, whichever came first.
- `checkpoints` holds the sampler's state. An import removes those after its first row.
- `intervals` is made from the samples, through the ledger. The daemon keeps each pump's latest spans in memory. It
  rebuilds them from the database when a sample reaches further back, when the clock has changed, or when an import or
  a recompute has raised the pump's `revision`.
- `days`, and `day_loads` with each day's 96 kWh figures for tariffs and peaks, are made from the intervals. A local
  month is read as its whole days of UTC, plus the intervals at its two ends.

Two rules keep them true:

- Call `days.will_change` before any change to an interval. It sets the pump's `summed_to` back, in the same
  transaction.
- Call `catching_up.catch_up` before reading the present, unless the database was only just opened. It has the daemon
  store the samples that it is holding back, or stores them itself if the daemon was killed.

Time that is purged during a recompute or an import, before the command reaches it, keeps its intervals as they were
and gets no samples back.

No collector holds up another, because storing, reporting in and raising alerts lock only its own rows. The exception
is a migration, which all wait for. The server ends a dead collector's transaction, so its successor waits 20 s at
most. Every other wait has an end too, and `database` lists them. The keys of `samples` and `intervals` hold both pump
and time, as TimescaleDB and Citus require. Collectors that share a host name are shown with part of their id.
"""
