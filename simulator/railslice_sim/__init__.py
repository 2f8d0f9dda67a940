"""The simulator: local stacks, replays, method comparisons, load and chaos tests."""
