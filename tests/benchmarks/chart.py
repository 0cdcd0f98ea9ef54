"""Panels of horizontal bars, side by side, as SVG."""

from xml.sax.saxutils import escape

NAME_WIDTH, PANEL_WIDTH, LONGEST_BAR, ROW_HEIGHT, TOP = 80, 230, 170, 24, 62


def bars(title, panels, figure):
    """`panels` maps a heading to each system's value. dedupfs's bars stand out."""

    def text(x, y, words, style=""):
        return f'<text x="{x:.0f}" y="{y}"{style}>{escape(words)}</text>'

    bold = ' font-weight="bold"'
    names = list(next(iter(panels.values())))
    width, height = NAME_WIDTH + PANEL_WIDTH * len(panels), TOP + ROW_HEIGHT * len(names) + 6
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}"'
        ' font-family="sans-serif" font-size="13">',
        f'<rect width="{width}" height="{height}" fill="white"/>',
        text(10, 22, title),
    ]
    for row, name in enumerate(names):
        parts.append(text(10, TOP + row * ROW_HEIGHT + 13, name, bold if name == "dedupfs" else ""))
    for column, (heading, values) in enumerate(panels.items()):
        left = NAME_WIDTH + column * PANEL_WIDTH
        parts.append(text(left, TOP - 10, heading, bold))
        for row, name in enumerate(names):
            top = TOP + row * ROW_HEIGHT
            length = LONGEST_BAR * values[name] / max(values.values())
            fill = "#1f6feb" if name == "dedupfs" else "#adb5bd"
            parts.append(
                f'<rect x="{left}" y="{top}" width="{length:.1f}" height="17" fill="{fill}"/>'
            )
            parts.append(text(left + length + 5, top + 13, figure(values[name])))
    return "\n".join([*parts, "</svg>", ""])
