"""The methods that sealed records name, as pure functions with their constants.

Records are verified by running these again, so no result of one may ever change. A better method
is a further version in `catalogue.py`.
"""
