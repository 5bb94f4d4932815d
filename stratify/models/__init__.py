"""Models that give each unit an anticipated mean and variance."""
