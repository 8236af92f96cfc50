"""Imports the files of a watched folder. Start at `round.py`, which uses `copies.py`, `survey.py` and `plan.py`.

A new file is joined to the files around it, so the totals are those of one import of them all. Among files that wait
together and overlap, the one whose data start first wins. A file that lacks half of a pump's columns waits for the
other half. If the next pair comes instead, it is imported with those readings missing, until the late file comes. A
refused file is tried again when it changes, at a reload, and every 15 minutes. Imports run at low priority, and one
that a stop cuts short is finished at the next start.
"""
