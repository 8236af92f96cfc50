"""The alerts of pumps whose samples come in files, hours or days at a time.

Alerts open and close at the rows' own times. One that is open at the last row is told, and so is its closing. A file
that fills or corrects earlier time opens only the alerts that still hold. The wait for `overdue_after` runs from a
file's arrival, however old its rows are.
"""
