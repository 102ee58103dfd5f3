import doctest
import inspect

import pytest

from bpbench import signal


@pytest.mark.parametrize("name", signal.__all__)
def test_each_public_function_has_an_example_that_runs(name):
    function = getattr(signal, name)
    (example,) = doctest.DocTestFinder().find(function, globs=vars(inspect.getmodule(function)).copy())
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed
