"""Tables, and docstrings as Markdown."""

import re
import textwrap

SECTION = re.compile(r"(Args|Attributes|Raises|Returns|Yields):\n(.*)", re.DOTALL)
LISTS = ("Args", "Attributes", "Raises")
CODE = re.compile(r"(`[^`]*`)")
MARKUP = re.compile(r"[*\\]|<(?=[A-Za-z/])|~(?=\S)|(?<=\])\(|(?<!\w)_|^(?:[>#+=]|-(?= ))", re.M)
"""What Markdown would take for emphasis, a tag, a link or the start of a block."""


def table(titles, rows):
    lines = [titles, ["---"] * len(titles), *rows]
    return "\n".join(
        "| " + " | ".join(c.replace("|", r"\|") for c in line) + " |" for line in lines
    )


def prose(text):
    """The text with its mathematics, such as V* X V, safe from being read as markup."""
    spans = [match.span() for match in CODE.finditer(text)]

    def escaped(match):
        in_code = any(start <= match.start() < stop for start, stop in spans)
        return match[0] if in_code else "\\" + match[0]

    return MARKUP.sub(escaped, text)


def item(head, text=""):
    """A list item, with any further paragraphs of `text` indented under it."""
    return textwrap.indent(f"- {head}: {text}" if text else f"- {head}", "  ")[2:]


def docstring(text):
    """A cleaned docstring. Indented blocks are fenced as text, which no test runs."""
    paragraphs = re.split(r"\n\n+(?=\S)", text) if text else []
    return "\n\n".join(block for paragraph in paragraphs for block in _blocks(paragraph))


def _blocks(paragraph):
    """An unindented paragraph, and the indented lines that belong to it."""
    if section := SECTION.fullmatch(paragraph):
        title, body = section[1], textwrap.dedent(section[2])
        if title not in LISTS:
            return [f"{title}: {prose(body)}"]
        return [f"{title}:", "\n".join(map(_entry, re.split(r"\n+(?=\S)", body)))]
    words, *block = re.split(r"\n\n+", paragraph, maxsplit=1)
    return [prose(words), *(f"```text\n{textwrap.dedent(lines)}\n```" for lines in block)]


def _entry(entry):
    names, _, meaning = re.sub(r"\n +", "\n", entry).partition(": ")
    return item(", ".join(f"`{name}`" for name in names.split(", ")), prose(meaning))
