"""Looking at the dashboard in a browser, and giving it something to show."""


def refresh(page):
    """Poll now, as when the tab is shown again."""
    page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")


def plotted(canvas):
    """The points of each of a chart's datasets."""
    return canvas.evaluate("canvas => Chart.getChart(canvas).data.datasets.map(set => set.data)")


def overflows(page):
    """Whether the page, or an open dialog, has to be scrolled sideways."""
    return page.evaluate(
        """[document.documentElement, ...document.querySelectorAll('dialog[open]')]
           .some(box => box.scrollWidth > box.clientWidth)"""
    )


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def teach(server, **thresholds_ms):
    """Report that each provider, with `_` for `-` in its id, accepts from its threshold upward."""
    observations = [
        {"provider": id.replace("_", "-"), "delay_ms": delay_ms, "accepted": delay_ms >= threshold}
        for _ in range(4)
        for delay_ms in range(2, 82, 2)
        for id, threshold in thresholds_ms.items()
    ]
    response = server.http.post("/v1/feedback?wait=true", json={"observations": observations})
    response.raise_for_status()
