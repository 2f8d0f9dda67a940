# Five domains, with about the paper's slack in each.
name: domains-5
budget_ms: 165
domains:
  - {name: ran, offset_ms: 0}
  - {name: backhaul, offset_ms: 10}
  - {name: edge, offset_ms: 0}
  - {name: transport, offset_ms: 10}
  - {name: core, offset_ms: 20}
