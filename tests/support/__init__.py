"""What the tests share: servers on loopback, a scripted controller, and waiting."""
