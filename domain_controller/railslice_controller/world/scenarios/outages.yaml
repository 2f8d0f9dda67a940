# Providers go down and come back.
name: outages
outages: {start_chance: 0.04, end_chance: 0.1, extra_ms: 25}
