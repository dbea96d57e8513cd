"""Predict a target in one tile of the frame, from its fitted model."""

from stratawise.workflow.script import arguments, running

if __name__ == "__main__":
    options = arguments(__doc__, target="name of the target", tile="number of the tile, from 0")
    with running(options, f"Mapping {options.target}, tile {options.tile}") as study:
        from stratawise.study.maps import predict_tile

        predict_tile(study, options.target, options.tile)
