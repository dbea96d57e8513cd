"""Make the strata, allocate the sites, and work out the precision to expect."""

from stratawise.workflow.script import arguments, running

if __name__ == "__main__":
    options = arguments(__doc__)
    with running(options, "Making strata and allocating sites") as study:
        from stratawise.study.designing import make_design

        make_design(study)
