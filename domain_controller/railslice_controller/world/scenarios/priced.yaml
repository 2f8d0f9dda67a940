# As pipes, but a faster provider tends to cost more, and requests want the cheapest plan.
name: priced
steps: 400
providers_per_domain: 6
rule: {capacity_mbps: [800, 1200], price: [4, 18]}
demand: {objective: cheapest}
