"""Writes the manual's command reference from the parser, and its Python reference from the docstrings."""

import argparse
import inspect
import re
import textwrap

import gpusar
from gpusar.cli.parser import build_parser
from support.interface import MADE_BY_GPUSAR, MEMBERS, RAW_PRIVATE_FIELDS, RESULTS, commands

TABLE_HEADINGS = {"Args": "Argument", "Attributes": "Attribute", "Raises": "Error"}
LINE_LENGTH = 80


def reference_pages():
    """The Markdown of each page, by its path in the site."""
    packages = [item for name in gpusar.__all__ if inspect.ismodule(item := getattr(gpusar, name))]
    modules = {f"reference/{each.__name__}.md": module_page(each) for each in (gpusar, *packages, gpusar.results)}
    return {"reference/commands.md": command_page(), **modules}


def command_page():
    root = build_parser()
    parts = ["# Commands", "This page lists every option. [Commands and API](../usage.md) gives an overview."]
    parts += option_tables(root)
    for parser in commands(root):
        words = [
            parser.prog,
            *(syntax_of(each) for each in parser._actions if each.required or not each.option_strings),
        ]
        parts += [f"## {parser.prog}", escaped(parser.description), f"```text\n{' '.join(words)} [OPTION ...]\n```"]
        parts += option_tables(parser)
    return "\n\n".join(parts) + "\n"


def option_tables(parser):
    """One table for each group of options. The positional arguments share the first."""
    positional, general, *others = parser._action_groups
    groups = {"Argument": positional._group_actions + general._group_actions}
    groups |= {group.title[0].upper() + group.title[1:]: group._group_actions for group in others}
    hidden = argparse._HelpAction, argparse._SubParsersAction
    for title, actions in groups.items():
        if rows := [(syntax_of(each), meaning_of(each)) for each in actions if not isinstance(each, hidden)]:
            yield table(title, rows)


def syntax_of(action):
    value = argparse.HelpFormatter("")._format_args(action, action.dest.upper()) if action.nargs != 0 else ""
    value = "VALUE" if action.choices and action.option_strings else value
    return f"{', '.join(action.option_strings)} {value}".strip()


def meaning_of(action):
    text = (action.help or "").replace("%%", "%")
    text = re.sub(r"--[a-z][\w-]*", r"`\g<0>`", text[:1].upper() + text[1:])
    return f"{text}. Values: {', '.join(f'`{each}`' for each in action.choices)}" if action.choices else text


def module_page(module):
    parts = [f"# {module.__name__}", docstring_of(module)]
    items = {name: item for name in module.__all__ if not inspect.ismodule(item := getattr(module, name))}
    for name, item in sorted(items.items(), key=lambda pair: (inspect.isclass(pair[1]), pair[0])):
        parts += [f"## {name}", *described(f"{module.__name__}.{name}", item)]
        for member in MEMBERS.get(item, "").split():
            if member not in item.__dataclass_fields__:  # The class's docstring describes its fields.
                parts += [f"### {name}.{member}", *described(f"{name}.{member}", getattr(item, member))]
    return "\n\n".join(parts) + "\n"


def described(name, item):
    is_error = inspect.isclass(item) and issubclass(item, Exception)
    if callable(item) and not is_error and item not in (*MADE_BY_GPUSAR, *RESULTS):
        yield f"```python\n{signature_of(name, item)}\n```"
    yield docstring_of(item)


def signature_of(name, function):
    """The types are left out, because the docstring gives each argument's meaning and unit."""
    private = RAW_PRIVATE_FIELDS if function is gpusar.Raw else ("self",)
    parameters = inspect.signature(function).parameters.values()
    plain = [each.replace(annotation=each.empty) for each in parameters if each.name not in private]
    return textwrap.fill(f"{name}{inspect.Signature(plain)}", LINE_LENGTH, subsequent_indent="    ")


def docstring_of(item):
    """Turn a docstring in Google's style into Markdown."""
    # Splitting gives the text before a section, its title and its indented body, again and again.
    pieces = re.split(r"^(\w+):\n((?: {4}.*\n|\n(?= {4}))+)", (inspect.getdoc(item) or "") + "\n", flags=re.MULTILINE)
    parts = [escaped(pieces[0])]
    for title, indented, after in zip(pieces[1::3], pieces[2::3], pieces[3::3], strict=True):
        body = textwrap.dedent(indented).strip()
        if title in TABLE_HEADINGS:
            rows = (entry.partition(":")[::2] for entry in re.split(r"\n(?=\S)", body))
            parts.append(table(TABLE_HEADINGS[title], rows))
        elif ">>>" in body:
            parts.append(f"```pycon\n{body}\n```")
        else:
            parts.append(f"**{title}:** {escaped(body)}")
        parts.append(escaped(after))
    return "\n\n".join(filter(None, map(str.strip, parts)))


def table(heading, rows):
    lines = (f"| `{name}` | {escaped(' '.join(meaning.split()))} |" for name, meaning in rows)
    return "\n".join([f"| {heading} | Meaning |", "|---|---|", *lines])


def escaped(text):
    """Protect the characters that Markdown would read as markup, except within code."""
    return re.sub(r"(`[^`]*`)|([|*<])", lambda match: match[1] or f"&#{ord(match[2])};", text)
