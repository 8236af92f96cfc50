"""What a repair saved: what the unrepaired pump would have used for the same water, less what was used.

This is option B of the International Performance Measurement and Verification Protocol (IPMVP). In reading order:

- `unrepaired`: how the unrepaired pump's energy follows what the repair did not cause.
- `proof`: which days show the unrepaired pump, the saving, and its band.
- `guideline_14`: the statistics that rebate programmes ask for.
- `words`: the result as sentences.

The unrepaired pump is that of the last 3 to 90 days of pumping: as many as show the same wear as the last three. A
change in the losses, such as a valve that is moved, is credited to the repair only if it comes within four days of
it. The band allows for days that follow each other, for each instrument to drift by its whole accuracy, and for a
third of the adjustment. With no gauge, or a constant level that was not sounded on both sides, it allows for a change
of 10 % in the head.
"""
