"""Write the rehearsal's survey report and its figures."""

from stratawise.workflow.script import arguments, running

if __name__ == "__main__":
    options = arguments(__doc__)
    with running(options, "Writing the rehearsal report") as study:
        from stratawise.report.survey_report import write_rehearsal_report

        write_rehearsal_report(study)
