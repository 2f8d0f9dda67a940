# The slowest domain takes a hundred times as long as the fastest.
name: mixed-scales
budget_ms: 480
domains:
  - {name: ran, offset_ms: 0, scale: 0.1}
  - {name: transport, offset_ms: 10}
  - {name: core, offset_ms: 20, scale: 10}
