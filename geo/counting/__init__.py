"""Counting each class's pixels in each unit, tile by tile, and auditing the counts."""
