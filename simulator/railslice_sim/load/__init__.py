"""Bounded load against an orchestrator."""
