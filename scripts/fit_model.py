"""Fit a target's trend and variogram, or its proxy model, to the prior."""

from stratawise.workflow.script import arguments, running

if __name__ == "__main__":
    options = arguments(__doc__, target="name of the target")
    with running(options, f"Fitting the model of {options.target}") as study:
        from stratawise.study.maps import fit_model

        fit_model(study, options.target)
