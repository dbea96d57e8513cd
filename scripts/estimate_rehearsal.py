"""Read the simulated lab results, and estimate from them."""

from stratawise.workflow.script import arguments, running

if __name__ == "__main__":
    options = arguments(__doc__)
    with running(options, "Estimating from the simulated results") as study:
        from stratawise.rounds.rehearsal import estimate_rehearsal

        estimate_rehearsal(study)
