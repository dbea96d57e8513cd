"""Fit a target's model and write its maps, for a frame of one tile."""

from stratawise.workflow.script import arguments, running

if __name__ == "__main__":
    options = arguments(__doc__, target="name of the target")
    with running(options, f"Mapping {options.target}") as study:
        from stratawise.study import maps

        maps.fit_model(study, options.target)
        maps.predict_tile(study, options.target, 0)
        maps.write_maps(study, options.target)
