# As pipes, but half of the requests book a later window. Providers declare their capacities.
name: booked
steps: 400
providers_per_domain: 6
rule: {capacity_mbps: [800, 1200], declared: true}
demand: {booked_share: 0.5}
