"""An invented landscape, written as the files that a user would have."""
