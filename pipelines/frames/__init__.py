"""A run's frame: its two sources, and the stored part of each domain."""
