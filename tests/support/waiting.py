import time


def eventually(condition, seconds=30):
    """Return the first truthy result. The deadline is generous: it is not a speed test."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.02)
    return result
