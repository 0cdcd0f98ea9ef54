"""Running Python functions in several processes at once."""

import multiprocessing

from support.commands import PATIENCE_SECONDS


def in_parallel(*functions):
    """Forks once for each function, lets all start together, and checks that none raised."""
    context = multiprocessing.get_context("fork")
    barrier = context.Barrier(len(functions))

    def main(function):
        barrier.wait(PATIENCE_SECONDS)
        function()

    processes = [context.Process(target=main, args=[function]) for function in functions]
    try:
        for process in processes:
            process.start()
        for process in processes:
            process.join(PATIENCE_SECONDS)
        assert [process.exitcode for process in processes] == [0] * len(processes)
    finally:
        for process in processes:
            if process.is_alive():
                process.kill()


def in_copies(count, function):
    """Runs `function(0)` to `function(count - 1)` in parallel."""
    in_parallel(*(lambda number=number: function(number) for number in range(count)))
