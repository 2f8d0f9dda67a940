# As pipes, but in two domains each provider has its own floor and capacity at each of four sites.
name: cells
steps: 400
providers_per_domain: 6
rule:
  capacity_mbps: [800, 1200]
  cells: {names: [stadium, harbour, campus, mine], in_domains: [ran, transport]}
