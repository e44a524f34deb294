"""What a gas is made of, and how often its particles collide."""
