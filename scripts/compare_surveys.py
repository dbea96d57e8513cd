"""Simulate surveys of one design under comparison, at each sample size."""

from stratawise.workflow.script import arguments, running

if __name__ == "__main__":
    options = arguments(__doc__, run="the design and its count, as in study-5")
    with running(options, f"Comparing: simulating {options.run}") as study:
        from stratawise.study.comparing import simulate_run

        simulate_run(study, options.run)
