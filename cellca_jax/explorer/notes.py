"""Text on the page. All of it passes through here, and so stays text."""

import re
from base64 import b64encode
from collections.abc import Iterable
from html import escape

import pandas as pd
import panel as pn

import cellca_jax as ca

_STYLE = """
p { margin: 2px 0; overflow-wrap: anywhere; }
.hint { color: #555; }
.heading { font-weight: 600; font-size: 14px; }
.error, .warning { padding: 4px 8px; border-left: 3px solid; }
.error { color: #8c1d18; background: #fdeceb; }
.warning { color: #6b4a00; background: #fff5dc; }
.formula { font-family: monospace; white-space: pre-wrap; }
.command-line { font: 11.5px monospace; background: #f1f2f4; padding: 4px 6px; user-select: all; }
img { max-width: 100%; display: block; margin: 8px 0; }
mark { background: #b3261e; color: white; }
.key { margin-right: 10px; display: inline-block; font-size: 12px; }
table { border-collapse: collapse; font-size: 12px; display: block; overflow-x: auto; }
td, th { padding: 1px 8px; text-align: right; border-bottom: 1px solid #ddd; }
"""
_FLAG = re.compile(r"(?<![\w-])--([a-z]+(?:-[a-z]+)*)")
_MOST_LETTERS = 1500
# The flags of fits that the page has a field for, each with an example.
OF_FITS = {
    "group_by": "Treatment",
    "control": "DMSO",
    "hold_out": "COLUMN=VALUE",
    "range": "v_max=20:500:log",
    "method": "search",
    "simulations": "2000",
    "target": "cell_count=Nuclei",
    "setting": "dose=Concentration",
    "start_from": "gap=wound_width",
}
_OTHER_CONTROLS = ("free", "per_group", "days", "replicas", "seed", "vary")


def label_of(option: str) -> str:
    return option.replace("_", " ").capitalize()


def options_named(message: str) -> list[str]:
    """The reader's options that a message offers as a remedy."""
    names = (flag.replace("-", "_") for flag in _FLAG.findall(message))
    return [name for name in dict.fromkeys(names) if name in ca.table_options()]


def _control(flag: re.Match[str]) -> str:
    name = flag[1].replace("-", "_")
    if name in ("set", "constant", "rule"):
        return {"set": "“Values”", "constant": "“New constant”", "rule": "“Rules”"}[name]
    is_there = name in (*ca.table_options(), *OF_FITS, *_OTHER_CONTROLS)
    return f"“{label_of(name)}”" if is_there else f"the command line's {flag[0]}"


def without_flags(message: str) -> str:
    """A message names flags. The page has controls of the same names for some, and says so of the others."""
    message = message.replace("in [constants], or by --constant", "as a new constant, under Rules")
    return _FLAG.sub(_control, re.sub(r"--set (?=[\w.]+(=|…))", "", message))


class Html:
    """Made only by the functions here."""

    def __init__(self, markup: str) -> None:
        self.markup = markup


def line(text: str, kind: str = "", most: int | None = _MOST_LETTERS) -> Html:
    return Html(f'<p class="{kind}">{escape(text[:most])}</p>')


def error(message: str) -> Html:
    return line(without_flags(message), "error")


def marked(formula: str, position: int) -> Html:
    before, at, after = formula[:position], formula[position : position + 1], formula[position + 1 :]
    return Html(f'<p class="formula">{escape(before)}<mark>{escape(at or " ")}</mark>{escape(after)}</p>')


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def table(frame: pd.DataFrame, most_rows: int | None = 8) -> Html:
    return Html(
        frame.to_html(index=False, max_rows=most_rows, float_format=_number, na_rep="", border=0, escape=True)
    )


def picture(content: bytes, kind: str) -> Html:
    """It is never enlarged, so it stays sharp."""
    return Html(
        f'<img alt="A figure of the fit" src="data:image/{kind};base64,{b64encode(content).decode()}">'
    )


def legend(keys: Iterable[tuple[str, str, str]]) -> Html:
    """From each key's sign, colour and label."""
    spans = (
        f'<span class="key"><b style="color: {colour}">{sign}</b> {escape(label[:120])}</span>'
        for sign, colour, label in keys
    )
    return Html("".join(spans))


class Note:
    """A place for text, which takes no room while it is empty. Tests find it by its `name`."""

    def __init__(self, name: str, *parts: Html) -> None:
        self.view = pn.pane.HTML(
            stylesheets=[_STYLE],
            css_classes=[name],
            disable_math=True,
            sizing_mode="stretch_width",
            margin=(2, 10),
        )
        self.say(*parts)

    def say(self, *parts: Html) -> None:
        self.view.param.update(object="".join(part.markup for part in parts), visible=bool(parts))


def heading(text: str, *hints: str) -> pn.pane.HTML:
    return Note("heading", line(text, "heading"), *(line(hint, "hint") for hint in hints)).view
