"""Write the design report and its figures."""

from stratawise.workflow.script import arguments, running

if __name__ == "__main__":
    options = arguments(__doc__)
    with running(options, "Writing the design report") as study:
        from stratawise.report.design_report import write_design_report

        write_design_report(study)
