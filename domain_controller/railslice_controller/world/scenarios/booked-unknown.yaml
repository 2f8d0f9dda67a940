# As booked, but no provider declares its capacity.
name: booked-unknown
steps: 400
providers_per_domain: 6
rule: {capacity_mbps: [800, 1200]}
demand: {booked_share: 0.5}
