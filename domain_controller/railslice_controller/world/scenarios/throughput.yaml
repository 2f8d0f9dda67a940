# Requests also ask for throughput. This extends the paper's model.
name: throughput
throughput:
  request_mbps: [10, 600]
  sample_mbps: [10, 1000]
  capacity_mbps: [100, 2000]
  delay_at_capacity_ms: 5
