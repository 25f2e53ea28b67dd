"""Runs a coroutine on a loop whose clock jumps to the next timer."""

import functools

from trigpoint.runtime.loops import VirtualLoop


def run(coroutine):
    loop = VirtualLoop()
    return loop.run_until_complete(loop.create_task(coroutine))


def virtually(test):
    @functools.wraps(test)
    def wrapper(*arguments, **keywords):
        run(test(*arguments, **keywords))

    return wrapper
