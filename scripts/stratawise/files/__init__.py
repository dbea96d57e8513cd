"""Every read and write of a table, raster or vector file."""
