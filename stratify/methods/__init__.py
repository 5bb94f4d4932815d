"""Stratification methods."""
