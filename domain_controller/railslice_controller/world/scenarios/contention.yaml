# Held slices add to their provider's load.
name: contention
hold_steps: 20
load_per_slice: 3
