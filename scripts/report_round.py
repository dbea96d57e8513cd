"""Write a round's survey report and its figures."""

from stratawise.workflow.script import arguments, running

if __name__ == "__main__":
    options = arguments(__doc__, round="name of the round")
    with running(options, f"Writing the report of round {options.round}") as study:
        from stratawise.report.survey_report import write_round_report

        write_round_report(study, options.round)
