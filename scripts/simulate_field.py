"""Simulate lab results for the draft sample from one realisation of the models."""

from stratawise.workflow.script import arguments, running

if __name__ == "__main__":
    options = arguments(__doc__)
    with running(options, "Simulating lab results") as study:
        from stratawise.rounds.rehearsal import simulate_field

        simulate_field(study)
