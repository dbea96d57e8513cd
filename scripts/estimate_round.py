"""Check a sealed round's field files, estimate from them, and record that in the ledger."""

from stratawise.workflow.script import arguments, running

if __name__ == "__main__":
    options = arguments(__doc__, round="name of the round")
    with running(options, f"Estimating round {options.round}") as study:
        from stratawise.audit.records import estimate_round

        estimate_round(study, options.round)
