"""Turn one tile of the study's rasters, or its list of units, into sampling units."""

from stratawise.workflow.script import arguments, running

if __name__ == "__main__":
    options = arguments(__doc__, tile="number of the tile, from 0")
    with running(options, f"Building the frame, tile {options.tile}") as study:
        from stratawise.study.framing import write_tile

        write_tile(study, options.tile)
