# Each provider has two service tiers, so its curve is two sharp steps.
name: tiers
budget_ms: 85
curve: tiers
