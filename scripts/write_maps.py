"""Join a target's tiles into maps of its prediction and variance."""

from stratawise.workflow.script import arguments, running

if __name__ == "__main__":
    options = arguments(__doc__, target="name of the target")
    with running(options, f"Writing the maps of {options.target}") as study:
        from stratawise.study.maps import write_maps

        write_maps(study, options.target)
