"""A page as its reader sees it."""

from html.parser import HTMLParser

import pyomo_fle


class Page(HTMLParser):
    """The text and the tables' rows under each heading, and every tag. The top has no heading."""

    def __init__(self, source, folder):
        super().__init__()
        self.path = pyomo_fle.report(source, folder / "run.html")
        self.text, self.rows, self.tags, self.labels = {"": ""}, {}, [], []
        self._open, self._heading = [], ""
        self.feed(self.path.read_text("utf-8"))
        assert not self._open

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        self._open += [tag] * (tag != "meta")
        if tag == "tr" and "tbody" in self._open:
            self.rows.setdefault(self._heading, []).append([])
        if tag == "td":
            self.rows[self._heading][-1].append("")

    def handle_endtag(self, tag):
        assert self._open.pop() == tag
        self.text[self._heading] += " "

    def handle_data(self, data):
        if "h2" in self._open:
            self._heading, self.text[data] = data, ""
        elif "text" in self._open:
            self.labels.append(data)
        elif "body" in self._open and "svg" not in self._open:
            self.text[self._heading] += data
        if "td" in self._open:
            self.rows[self._heading][-1][-1] += data

    def row(self, heading, first):
        return next(row[1:] for row in self.rows[heading] if row[0] == first)

    def count(self, name):
        return sum(tag == name for tag, _ in self.tags)
