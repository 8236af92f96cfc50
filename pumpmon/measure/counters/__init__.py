"""kWh counters, pulse counters and totalizers. Read from the top:

metering        all of a pump's counters, for one sample
meter, pair     one counter as the pump uses it; what the energy and water counters say of each other
counted_rates   the rates, and the starts and stops, that only counters can give (with `window`)
counter         one counter's states, from reading to reading. It is made of:
  moves         its habits
  evidence      what the other instruments saw meanwhile
  account       what it owes the ledger
  skipped_time  a leap of its reading, matched with a jump of the clock
"""
