"""The run options are declared once, and every estimating function shows them."""

import inspect

import pytest

import kron_trace as kt

NAMES = [
    "queries",
    "rtol",
    "atol",
    "confidence",
    "seed",
    "workers",
    "executor",
    "checkpoint",
    "progress",
]
FUNCTIONS = [kt.trace, kt.moment, kt.renyi_entropy, kt.ppt_test, kt.charge_moments, kt.thermal]


@pytest.mark.parametrize("function", FUNCTIONS)
def test_the_signature_and_the_help_show_every_option(function):
    parameters = inspect.signature(function).parameters
    defaults = {name: parameters[name].default for name in NAMES}
    assert defaults == dict.fromkeys(NAMES) | {"confidence": 0.95}
    assert [name for name in NAMES if f"    {name}: " not in function.__doc__] == []


@pytest.mark.parametrize("function", FUNCTIONS)
def test_a_misspelt_option_is_refused(function):
    with pytest.raises(TypeError, match=f"{function.__name__}.*'rtoll'"):
        function(None, rtoll=0.1)
