"""Tables as the manual has them."""


def markdown(frame, style="{:.3f}"):
    rows = [["", *frame.columns], ["---"] + ["---:"] * frame.shape[1]]
    rows += [[name, *map(style.format, row)] for name, row in frame.iterrows()]
    return "\n".join("| " + " | ".join(row) + " |" for row in rows)
