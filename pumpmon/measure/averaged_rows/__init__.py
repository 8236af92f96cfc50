"""Finds coarse rows that are means over a stop. Their kWh and gallons stand, but their head is partly that at rest.

A row's *duty* is the share of it for which the pump ran, and a *whole* row has no stop in it. In reading order:

- `duty`: the record of a row, and pure functions that compare two.
- `rows`: makes that record from a row's rates or its counts.
- `part_rows`: finds a row with less duty than the whole ones.
- `cycling`: finds that no row is whole.
- `unread_drive`: finds a pump whose rows fall with no stop.
- `check`: puts those three together, and gives the verdict.
- `hidden_runs`: the like trouble with rows that are snapshots.
"""
