"""What travels between Railslice's parts and its users: wire models and file formats."""
