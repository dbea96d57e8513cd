"""Make the strata of one design under comparison, and find its own sample size."""

from stratawise.workflow.script import arguments, running

if __name__ == "__main__":
    options = arguments(__doc__, run="the design and its count, as in study-5")
    with running(options, f"Comparing: designing {options.run}") as study:
        from stratawise.study.comparing import make_strata

        make_strata(study, options.run)
