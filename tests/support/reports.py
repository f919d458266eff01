"""Reads a report as a browser would parse it."""

from html.parser import HTMLParser

ODD_NAMES = (
    "<script>alert(1)</script>",
    "=1+1",
    "\"><img src=x onerror='alert(2)'>",
    "&lt;b&gt; {{ 7 * 7 }} {first} %s",
    "@SUM(A1), b",
    "Zürich 波动 🙂",
)


class Page(HTMLParser):
    """The tags and attributes, the text of each kind of element, and the tables' rows."""

    def __init__(self, response):
        super().__init__()
        assert response.status_code == 200, response.text
        self.html = response.text
        self.tags, self.attributes, self.rows = set(), [], []
        self._open, self._texts = [], {}
        self.feed(self.html)

    def texts(self, tag):
        return ["".join(parts) for parts in self._texts.get(tag, [])]

    def handle_starttag(self, tag, attributes):
        self.handle_startendtag(tag, attributes)
        if tag not in ("meta", "link"):
            self._open.append((tag, []))
            self._texts.setdefault(tag, []).append(self._open[-1][1])
        if tag == "tr":
            self.rows.append([])

    def handle_startendtag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes += attributes

    def handle_endtag(self, tag):
        opened, parts = self._open.pop()
        assert opened == tag
        if tag in ("td", "th"):
            self.rows[-1].append("".join(parts))

    def handle_data(self, text):
        for _, parts in self._open:
            parts.append(text)
