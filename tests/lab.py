"""A user who pastes the config lines that a refusal prints."""

import re

import yaml

from helpers import configure, estimates
from stratawise.errors import StratawiseError


def merged(a, b):
    if isinstance(a, dict) and isinstance(b, dict):
        return a | {key: merged(a.get(key), value) for key, value in b.items()}
    return b


def follow_advice(root, tries=3):
    """The estimates, after the first advice of each problem was taken; and the refusals."""
    refusals = []
    for _ in range(tries):
        try:
            return estimates(root), refusals
        except StratawiseError as error:
            refusals.append(str(error))
            config = yaml.safe_load((root / "config/config.yaml").read_text())
            for problem in error.problems:
                for line in re.findall(r"`((?:field|rounds): \{.*?\})`", problem.text)[:1]:
                    config = merged(config, yaml.safe_load(line))
            configure(root, **config)
    raise AssertionError("\n".join(refusals))
