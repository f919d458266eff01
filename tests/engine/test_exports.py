import subprocess
import sys

import pytest

import engine
from engine.models.fitting import fit
from engine.models.registry import parse_spec
from engine.sample import Sample


def test_the_short_names_are_the_released_ones():
    assert [getattr(engine, name) for name in engine.__all__] == [Sample, fit, parse_spec]
    assert not hasattr(engine, "fitt")


@pytest.mark.parametrize(
    "program", ["import engine", "from service.cli import app; app(['--help'], standalone_mode=0)"]
)
def test_no_numerical_library_loads_before_it_is_needed(program):
    report = "import sys; print({'numpy', 'numba', 'scipy'} & set(sys.modules))"
    output = subprocess.check_output([sys.executable, "-c", f"{program}; {report}"], text=True)
    assert output.splitlines()[-1] == "set()"
