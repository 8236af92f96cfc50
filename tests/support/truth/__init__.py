"""The truth model: a seeded pump whose real figures are known, read through faulty instruments.

`pump`, `instruments` and `faults` share no code with pumpmon. `feeding` hands their readings to it,
and `checks` holds what it then says against the truth.
"""
