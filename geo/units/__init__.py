"""The sampling units: polygons or grid cells that hold each piece of land once."""
