import time


def eventually(condition, seconds=30):
    """Return the first truthy result. The deadline is generous: it is not a speed test."""
    started = time.monotonic()
    while not (result := condition()):
        waited_s = time.monotonic() - started
        assert waited_s < seconds, "the condition never held"
        # Asking less and less often leaves the cores to what is being waited for.
        time.sleep(min(0.02 + waited_s / 4, max(0.2, waited_s / 20)))
    return result
