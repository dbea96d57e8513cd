"""The sampling frame: the grid, its coordinate system and its units."""
