"""What a repair saved: what the unrepaired pump would have used for the same water, less what was used.

This is option B of the International Performance Measurement and Verification Protocol (IPMVP). In reading order:

- `unrepaired`: how the unrepaired pump's energy follows what the repair did not cause.
- `proof`: which days show the unrepaired pump, the saving, and its band.
- `guideline_14`: the statistics that rebate programmes ask for.
- `words`: the result as sentences.
"""
