# Load follows a CSV of measurements; give it with --trace.
name: load-trace
trace: {kind: load}
