"""Marks tests as slow by their measured time, for `make check`. `make timings` measures anew."""

import gc
import json
from collections import defaultdict
from pathlib import Path

import pytest

SECONDS_FILE = Path(__file__).with_name("seconds_per_case.json")
# `make check` runs as many cases of each test function as fit into this time.
QUICK_SECONDS = 0.6
# A quicker function is not worth a line in the file.
LEAST_RECORDED_SECONDS = 0.2

_seconds_of_case = defaultdict(float)


def _function_of(case):
    return case.partition("[")[0].removeprefix("tests/")


def pytest_addoption(parser):
    parser.addoption("--record-seconds", action="store_true", help=f"write {SECONDS_FILE.name}")


# Before `-m` selects by the marks.
@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    seconds_per_case = json.loads(SECONDS_FILE.read_text())
    spent = defaultdict(float)
    for item in items:
        function = _function_of(item.nodeid)
        spent[function] += seconds_per_case.get(function, 0)
        if spent[function] > QUICK_SECONDS:
            item.add_marker(pytest.mark.slow)

    # The longest files go first, so that both processes end together. Workflows are not recorded.
    seconds_of_file = defaultdict(float)
    for function, seconds in spent.items():
        seconds_of_file[function.partition("::")[0]] += seconds

    def place(item):
        file = _function_of(item.nodeid).partition("::")[0]
        return file.startswith("unit/"), -seconds_of_file[file]

    items.sort(key=place)


def pytest_collection_finish():
    # The libraries are loaded by now, and the collector need not search them again and again.
    gc.freeze()
    # pandas makes so many short-lived objects that the default of 700 costs 3% of the time.
    gc.set_threshold(20_000)


def pytest_runtest_logreport(report):
    _seconds_of_case[report.nodeid] += report.duration


def pytest_sessionfinish(session):
    is_worker = hasattr(session.config, "workerinput")
    if is_worker or not session.config.getoption("--record-seconds"):
        return
    cases_by_function = defaultdict(list)
    for case, seconds in _seconds_of_case.items():
        cases_by_function[_function_of(case)].append(seconds)
    table = {
        function: round(sum(cases) / len(cases), 2)
        for function, cases in sorted(cases_by_function.items())
        if sum(cases) >= LEAST_RECORDED_SECONDS and function.startswith("unit/")
    }
    SECONDS_FILE.write_text(json.dumps(table, indent=0) + "\n")
