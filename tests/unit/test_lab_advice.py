"""Each delivery is read right, or is refused with advice that is safe to follow."""

import re

import numpy as np
import pytest

from chain import build, seal
from deliveries.advised import MENDED_BY_FIRST_ADVICE
from deliveries.doubtful import ASKED_ABOUT
from deliveries.readable import READ_AS_THEY_ARE
from helpers import zoned_study
from lab import as_csv, first_lines, merged
from stratawise.config.survey import FieldFiles, Round
from stratawise.errors import StratawiseError
from stratawise.fieldwork.expectations import check_against_expectations
from stratawise.fieldwork.ingestion import ingest

UNITS = {"zinc": "mg/kg", "cadmium": "mg/kg", "soc": "%", "stock": "t/ha"}


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    targets = {name: {"unit": unit} for name, unit in UNITS.items()}
    return seal(build(zoned_study(tmp_path_factory.mktemp("advice"), targets=targets)), "r1").plan


def read(plan, folder, delivery, *lines):
    """What the reader makes of a delivery, under its own settings and these lines of config."""
    contents = delivery.files if isinstance(delivery.files, dict) else {"lab.csv": delivery.files}
    for name, content in contents.items():
        (folder / name).write_bytes(content if isinstance(content, bytes) else as_csv(content))
    config = {"field": delivery.settings, "rounds": {"r1": {"targets": delivery.targets}}}
    for line in lines:
        config = merged(config, line)
    declared = Round(**config["rounds"]["r1"])
    files = {name: folder / name for name in contents}
    observations = ingest(plan, files, folder, FieldFiles(**config["field"]), declared)
    check_against_expectations(plan, observations, None, declared)
    return observations


def check(observations, delivery):
    for target, truth in delivery.truth.items():
        np.testing.assert_allclose(observations.site_values(target, "half")[:12], truth, rtol=1e-6)
    assert re.search(delivery.warns, " ".join(observations.warnings))


@pytest.mark.parametrize("name", READ_AS_THEY_ARE)
def test_an_ordinary_file_needs_no_setting(plan, tmp_path, name):
    delivery = READ_AS_THEY_ARE[name]
    check(read(plan, tmp_path, delivery), delivery)


@pytest.mark.parametrize("name", MENDED_BY_FIRST_ADVICE)
def test_the_first_line_of_a_refusal_leads_to_the_true_values(plan, tmp_path, name):
    delivery = MENDED_BY_FIRST_ADVICE[name]
    with pytest.raises(StratawiseError) as refusal:
        read(plan, tmp_path, delivery)
    check(read(plan, tmp_path, delivery, *first_lines(refusal.value)), delivery)


@pytest.mark.parametrize("name", ASKED_ABOUT)
def test_where_only_the_user_can_know_there_is_no_line_to_paste(plan, tmp_path, name):
    delivery = ASKED_ABOUT[name]
    with pytest.raises(StratawiseError, match=delivery.asks) as refusal:
        read(plan, tmp_path, delivery)
    assert not first_lines(refusal.value)
    check(read(plan, tmp_path, delivery, delivery.answer), delivery)
