"""A kernel with reordered sums must round in one way, however and whenever it is compiled."""

import importlib
import pkgutil
import subprocess
import sys

from numba.extending import is_jitted

from graphcpm.monitor import online, series, statistics

SUM_OF_SQUARES = """
import sys
import numpy as np
from graphcpm.monitor.compiled import kernel, vector_kernel

def total(values):
    result = 0.0
    for value in values:
        result += value**2
    return result

def square(value):
    return value**2

if sys.argv[1] == "second":
    kernel(square)(1.0)
print(list(map(vector_kernel(total), np.random.default_rng(0).normal(size=(50, 5)))))
"""


def test_a_vector_kernel_rounds_alike_whether_it_is_compiled_first_or_second(tmp_path):
    def printed(turn):
        (script := tmp_path / f"{turn}.py").write_text(SUM_OF_SQUARES)
        return subprocess.run([sys.executable, script, turn], check=True, capture_output=True).stdout

    assert printed("first") == printed("second")


def test_no_kernel_calls_a_vector_kernel():
    modules = [
        module
        for package in (online, series, statistics)
        for module in pkgutil.iter_modules(package.__path__, package.__name__ + ".")
    ]
    kernels = {
        one for module in modules for one in vars(importlib.import_module(module.name)).values() if is_jitted(one)
    }
    vector_kernels = [one for one in kernels if one.targetoptions.get("fastmath")]
    calls = [
        (caller.__name__, name)
        for caller in kernels
        for name in caller.py_func.__code__.co_names
        if any(caller.py_func.__globals__.get(name) is one for one in vector_kernels)
    ]
    assert vector_kernels and not calls
