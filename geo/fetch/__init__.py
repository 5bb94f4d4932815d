"""Downloads of the CDL and of PLSS sections into a cache."""
