"""Draw the draft sample of the design, with the study's seed."""

from stratawise.workflow.script import arguments, running

if __name__ == "__main__":
    options = arguments(__doc__)
    with running(options, "Drawing the draft sample") as study:
        from stratawise.study.drafts import write_sample

        write_sample(study)
