# One domain: only the choice of provider matters.
name: domains-1
budget_ms: 30
domains:
  - {name: transport, offset_ms: 10}
