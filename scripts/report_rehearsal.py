"""A released name of `report_round.py`, which without `--round` reports on the rehearsal."""

from report_round import script

if __name__ == "__main__":
    script()
