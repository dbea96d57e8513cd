import json
import re
import subprocess
import sys
import tomllib

import jsonschema
import pytest
import yaml

from helpers import KRIGED_EXAMPLE as EXAMPLE
from helpers import REPOSITORY
from stratawise import expressions
from stratawise.config.load import load_config
from stratawise.config.schema import Config
from stratawise.errors import StratawiseError

PACKAGE = REPOSITORY / "scripts/stratawise"


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "config.yaml").write_bytes(text.encode(encoding))
    return load_config(tmp_path / "config.yaml")


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("strata:", "stratta:", r'stratta: unknown key\. Did you mean "strata"'),
        ("precision: {cv: 0.05}", "precison: {cv: 0.05}", r'targets.zinc.precison.*"precision"'),
        ("cv: 0.05", "cv: 5", r"targets.zinc.precision.cv: .*write 0.05"),
        ("cv: 0.05", "cv: 5%", r"targets.zinc.precision.cv: .*not a number"),
        ("cv: 0.05", "cv: 0.05, se: 3", "exactly one of"),
        ("method: optimal", "method: optimel", r'strata.method: .*Did you mean "optimal"'),
        ("cv: 0.05", "cv: 0,05", "decimals with a point"),
        ("frame:", "frame:\n  keep: soil = 2", "frame.keep: .*Write =="),
        ("count: auto", "count: 0", "strata.count: must be greater"),
        ("count: auto", "count: true", "strata.count"),
        ("sqrt(dist)", "sqrt(dst)", r'targets.zinc.trend: "dst" .*"dist"'),
        ("sqrt(dist)", "sqr(dist)", r'targets.zinc.trend.0: .*"sqrt"'),
        ("  zinc:", "  ../zinc:", "cannot be a name"),
        ("  cadmium:", "  zinc:", r'line \d+: the key "zinc" stands twice'),
        ("  cadmium:", "\tcadmium:", r"line \d+: .*indent with spaces"),
        ("prior:", "#", "targets.zinc: .*Add `prior`"),
        ("strata:", "assurance: 0.9\nstrata:", "belongs under `allocation`"),
        ("min_per_stratum: 3", "n: 40, budget: 9", "both set the sample size"),
        ("{path: data/meuse/soil.tif", "{pth: data/meuse/soil.tif", r'soil.pth: .*"path"'),
        ("{method: local_pivotal}", "{method: composite}", "equal_area: true"),
    ],
)
def test_a_mistake_gets_one_message_that_names_it(tmp_path, old, new, expected):
    with pytest.raises(StratawiseError, match=expected) as error:
        load(tmp_path, EXAMPLE.replace(old, new, 1))
    assert len(str(error.value).splitlines()) == 1


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_config_as_windows_saves_it(tmp_path, encoding):
    saved = EXAMPLE.replace("\n", "\r\n").replace("data/meuse/", "data\\meuse\\")
    assert load(tmp_path, saved, encoding) == load(tmp_path, EXAMPLE)


def test_names_that_yaml_would_turn_into_something_else(tmp_path):
    text = EXAMPLE.replace("cadmium", "NO") + "rounds: {007: {change_since: 2027-05-01}}\n"
    config = load(tmp_path, text)
    assert list(config.targets) == ["zinc", "NO"]
    assert config.rounds["007"].change_since == "2027-05-01"


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').getcwd()",
        "dist.__class__()",
        "(lambda: 1)()",
        "[dist]",
        "dist[0]",
        "1 + 2",
    ],
)
def test_formulas_are_never_executed(text):
    with pytest.raises(StratawiseError):
        expressions.parse(text)


def test_formula_values():
    import pandas as pd

    table = pd.DataFrame({"dist.m": [4.0, 9.0], "land use": ["1", "b"], "in": [1.0, 2.0]})
    assert list(expressions.parse("sqrt(dist.m) + in^2 * 1e1").evaluate(table)) == [12, 43]
    assert list(expressions.parse("`land use` == 1 or in > 5").evaluate(table)) == [True, False]


@pytest.mark.parametrize("path", [REPOSITORY / "config/config.yaml", PACKAGE / "cli/template.yaml"])
def test_shipped_configs_fit_the_model_and_its_schema(path):
    assert load_config(path).targets
    schema = json.loads(json.dumps(Config.model_json_schema()))
    jsonschema.validate(yaml.safe_load(path.read_text()), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(yaml.safe_load(path.read_text()) | {"stratta": {}}, schema)


def test_the_reference_page_is_current():
    script = REPOSITORY / "docs/write_config_reference.py"
    page = subprocess.check_output([sys.executable, script], encoding="utf-8")
    assert (REPOSITORY / "docs/config.md").read_text() == page, "run `make docs`"


def test_the_example_and_the_usual_keys_of_the_reference_page_are_real(tmp_path):
    page = (REPOSITORY / "docs/config.md").read_text()
    example = re.search(r"```yaml\n(.*?)```", page, re.DOTALL)[1]
    assert load(tmp_path, example).targets
    usual_keys = re.findall(r"^\| \[`(.*?)`\]", page, re.MULTILINE)
    assert len(usual_keys) == 12
    for key in usual_keys:
        block = yaml.safe_load(example)
        for name in key.replace("NAME", "carbon").split("."):
            assert name in block, key
            block = block[name]


def test_conda_environment_and_pins_follow_the_package():
    from packaging.requirements import Requirement

    wanted = tomllib.loads((REPOSITORY / "pyproject.toml").read_text())["project"]["dependencies"]
    conda = yaml.safe_load((REPOSITORY / "envs/stratawise.yaml").read_text())["dependencies"]
    assert conda == ["python>=3.11", *wanted]
    pins = dict(
        line.split("==") for line in (REPOSITORY / "envs/requirements.txt").read_text().split()
    )
    assert all(pins[need.name] in need.specifier for need in map(Requirement, wanted))


def test_errors_carry_their_file_place_and_key(tmp_path):
    with pytest.raises(StratawiseError) as caught:
        load(tmp_path, EXAMPLE.replace("cv: 0.05", "cv: 5").replace("count: auto", "count: 0"))
    file = str(tmp_path / "config.yaml")
    assert [(one.file, one.key) for one in caught.value.problems] == [
        (file, "targets.zinc.precision.cv"),
        (file, "strata.count"),
    ]
    with pytest.raises(StratawiseError) as caught:
        load(tmp_path, EXAMPLE.replace("sqrt(dist)", "sqrt(dst)", 1))
    assert caught.value.key == "targets.zinc.trend"
    with pytest.raises(StratawiseError) as caught:
        load(tmp_path, "frame:\n\ttable: a.csv")
    assert (caught.value.file, caught.value.place) == (file, "line 2")
