"""Area frames from Cropland Data Layer rasters and polygons."""
