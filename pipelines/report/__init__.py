"""Static, self-contained HTML pages."""
