# The least delay follows a CSV of measurements; give it with --trace.
name: latency-trace
trace: {kind: latency}
