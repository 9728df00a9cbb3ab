"""Puts the sections together into one file that needs no other."""

import time
from importlib.resources import files

from pyomo_fle.core.version import __version__
from pyomo_fle.reporting import course, figures, findings, solution
from pyomo_fle.reporting.account import Account
from pyomo_fle.reporting.markup import Html, aside, moment, tag
from pyomo_fle.reporting.verdict import verdict

_SECTIONS = (
    findings.fit,
    findings.front,
    solution.design,
    findings.minima,
    solution.limits,
    solution.influence,
    course.progress,
    course.failures,
    findings.solves,
)
_HEAD = Html(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    # The page runs nothing and fetches nothing. Matplotlib embeds a colour bar as an image.
    '<meta http-equiv="Content-Security-Policy" '
    "content=\"default-src 'none'; style-src 'unsafe-inline'; img-src data:\">"
)


def page_of(account: Account, title: str) -> str:
    style = Html(files(__package__).joinpath("style.css").read_text("utf-8"))
    head = tag("head", _HEAD, tag("title", title), tag("style", style))
    advice = figures.missing()
    body = tag(
        "body",
        verdict(account),
        aside(advice) if advice else "",
        *(section(account) for section in _SECTIONS),
        tag("footer", f"Written by pyomo-fle {__version__} on {moment(time.time())}."),
    )
    return f'<!DOCTYPE html>\n<html lang="en">{head}\n{body}</html>\n'
