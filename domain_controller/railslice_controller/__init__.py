"""The simulated domain controller: ground-truth admission behind the controller API."""
