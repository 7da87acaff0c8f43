"""A report in a real browser."""

from pathlib import Path


class Tab:
    def __init__(self, page):
        self.page, self.errors, self.requests = page, [], []
        page.set_default_timeout(180_000)
        page.on("console", lambda message: message.type == "error" and self.errors.append(message.text))
        page.on("pageerror", lambda error: self.errors.append(str(error)))

    def open(self, path: Path):
        own = (path.as_uri(), "data:", "blob:")
        self.page.on(
            "request", lambda request: request.url.startswith(own) or self.requests.append(request.url)
        )
        self.page.goto(path.as_uri())
        self.page.wait_for_selector("body[data-drawn]")
        return self.page

    def undrawn(self) -> list[str]:
        marks = (
            ".heatmaplayer image, .scatterlayer path, .barlayer path, .shapelayer path, .gl-container canvas"
        )
        script = (
            "(charts, marks) => charts.filter(chart => !chart.querySelector(marks)).map(chart => chart.id)"
        )
        return self.page.eval_on_selector_all(".chart", script, marks)

    def traces(self, chart: str) -> list[dict]:
        return self.page.eval_on_selector(f"#{chart}", "chart => chart.data")

    def texts(self, selector: str) -> list[str]:
        return self.page.locator(selector).all_text_contents()
