"""The real service on a virtual clock, with clients, operators and faults drawn from one seed."""
