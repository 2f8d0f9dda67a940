"""Providers: who is registered, how they are called, and the feedback that they stream."""
