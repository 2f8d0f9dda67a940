"""Those who watch providers, and tell the machine what they find. They write no slice."""
