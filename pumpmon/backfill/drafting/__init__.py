"""Drafts a configuration from exported files, for `pumpmon init --from`.

`survey` lists the files' columns, `headings` says what each one measures, `plan` gives the columns to pumps, and
`writing` makes the text. Whatever the files cannot tell becomes a question, and is never guessed.

It goes by words such as flow, disch, suction and run, by units, and by the values, which tell a running total from
amounts. Names such as "Well 4", or a column of sites, give several pumps.
"""
