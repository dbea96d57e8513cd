"""Write the table and the report of a comparison."""

from stratawise.workflow.script import arguments, running

if __name__ == "__main__":
    options = arguments(__doc__)
    with running(options, "Writing the comparison report") as study:
        from stratawise.report.comparison_report import write_comparison_report

        write_comparison_report(study)
