"""A kernel with reordered sums rounds in two ways, fresh and cached, if another kernel calls it."""

import importlib
import pkgutil

from numba.extending import is_jitted

from graphcpm.monitor import online, series, statistics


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
