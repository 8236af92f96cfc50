"""Imports the files of a watched folder. Start at `round.py`, which uses `copies.py`, `survey.py` and `plan.py`."""
