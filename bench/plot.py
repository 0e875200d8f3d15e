"""Total time against the number of calls, as an SVG of small log-log panels."""

from math import log10

COLOURS = {
    "specialized": "#d55e00",
    "nothing static": "#0072b2",
    "ocamlopt": "#009e73",
    "bytecode": "#cc79a7",
    "C": "#555555",
}
LABELS = {"specialized": "specializing, then calls", "bytecode": "OCaml bytecode", "C": "gcc, then calls"}

CAPTION = "total time against number of calls"

COLUMNS = 4
WIDTH, HEIGHT = 180, 120
LEFT, TOP, GAP = 52, 52, 52
# In powers of ten.
CALLS, SECONDS = (0, 8), (-6, 2)
CALL_TICKS = {0: "1", 2: "100", 4: "10k", 6: "1M", 8: "100M"}
SECOND_TICKS = {-6: "1 µs", -3: "1 ms", 0: "1 s"}


def _x(power: float) -> float:
    return round((power - CALLS[0]) / (CALLS[1] - CALLS[0]) * WIDTH, 1)


def _y(power: float) -> float:
    return round((SECONDS[1] - power) / (SECONDS[1] - SECONDS[0]) * HEIGHT, 1)


def _panel(name: str, curves: dict[str, tuple[float, float]]) -> str:
    parts = [f'<text y="-6" font-weight="bold">{name}</text>']
    for power, label in CALL_TICKS.items():
        parts.append(f'<path d="M{_x(power)} 0v{HEIGHT}" stroke="#e4e4e4"/>')
        parts.append(f'<text x="{_x(power)}" y="{HEIGHT + 14}" text-anchor="middle">{label}</text>')
    for power, label in SECOND_TICKS.items():
        parts.append(f'<path d="M0 {_y(power)}h{WIDTH}" stroke="#e4e4e4"/>')
        parts.append(f'<text x="-5" y="{_y(power) + 4}" text-anchor="end">{label}</text>')
    # A nested svg clips its curves.
    parts.append(f'<svg width="{WIDTH}" height="{HEIGHT}" fill="none" stroke-width="1.6">')
    for who, (first, each) in reversed(curves.items()):
        powers = [quarter / 4 for quarter in range(4 * CALLS[0], 4 * CALLS[1] + 1)]
        points = " ".join(f"{_x(power)},{_y(log10(first + each * 10**power))}" for power in powers)
        parts.append(f'<polyline points="{points}" stroke="{COLOURS[who]}"/>')
    return "".join(parts) + "</svg>"


def svg(workloads: dict[str, dict[str, tuple[float, float]]]) -> str:
    width, height = (
        LEFT + COLUMNS * (WIDTH + GAP) - GAP // 2,
        TOP + -(-len(workloads) // COLUMNS) * (HEIGHT + GAP),
    )
    lines = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}"',
        ' font-family="sans-serif" font-size="11">',
        f'<rect width="{width}" height="{height}" fill="white"/>',
        f'<text x="{width // 2}" y="{height - 12}" text-anchor="middle">{CAPTION}</text>',
    ]
    for position, (who, colour) in enumerate(COLOURS.items()):
        x = LEFT + position * 175
        lines.append(f'<path d="M{x} 16h18" stroke="{colour}" stroke-width="3"/>')
        lines.append(f'<text x="{x + 24}" y="20">{LABELS.get(who, who)}</text>')
    for position, (name, curves) in enumerate(workloads.items()):
        row, column = divmod(position, COLUMNS)
        x, y = LEFT + column * (WIDTH + GAP), TOP + row * (HEIGHT + GAP)
        lines.append(f'<g transform="translate({x} {y})">{_panel(name, curves)}</g>')
    return "\n".join([*lines, "</svg>\n"])
