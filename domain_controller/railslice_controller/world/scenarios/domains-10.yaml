# Ten domains, with about the paper's slack in each.
name: domains-10
budget_ms: 340
domains:
  - {name: ran, offset_ms: 0}
  - {name: fronthaul, offset_ms: 10}
  - {name: midhaul, offset_ms: 20}
  - {name: edge, offset_ms: 0}
  - {name: backhaul, offset_ms: 10}
  - {name: metro, offset_ms: 20}
  - {name: peering, offset_ms: 0}
  - {name: transport, offset_ms: 10}
  - {name: core, offset_ms: 20}
  - {name: cloud, offset_ms: 10}
