# The world of the RAILS paper. Every value here is also the default.
name: paper
steps: 100
budget_ms: 100
providers_per_domain: 10
domains:
  - {name: ran, offset_ms: 0}
  - {name: transport, offset_ms: 10}
  - {name: core, offset_ms: 20}
curve: exponential
alpha_ms: [0, 2]
beta: [0.04, 0.06]
rate_per_ms: 0.2
base_load: [30, 50]
load_floor: 0.5
period_steps: [30, 60]
sample_delay_ms: [10, 100]
