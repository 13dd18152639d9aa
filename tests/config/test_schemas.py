import json
from pathlib import Path

import jsonschema
import pytest

import dacycler
from dacycler._config.schema import schema_files
from dacycler._config.yamlfile import read_yaml
from kit import twin

FOLDER = Path(__file__).parents[2] / "schemas"
SCHEMA = json.loads((FOLDER / "config.schema.json").read_text("utf-8"))


def test_the_schemas_are_current():
    stored = {path.name: path.read_text("utf-8") for path in FOLDER.iterdir()}
    assert stored == schema_files(), "run: make schemas"


@pytest.mark.parametrize("name", dacycler.examples())
def test_examples_fit_the_schema(name):
    assert jsonschema.Draft202012Validator(SCHEMA).is_valid(read_yaml(dacycler.init(name))[0])


@pytest.mark.parametrize(
    "analysis",
    [{"type": "nope"}, {"type": "letkf"}, {"type": "etkf", "inflation": [{"type": "range"}]}],
)
def test_the_schema_knows_each_plugins_options(analysis):
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(twin(analysis=analysis), SCHEMA)
