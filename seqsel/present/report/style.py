"""What the page and the matplotlib plots have in common."""

# Okabe and Ito's colours for readers of any colour vision, less the yellow that white swallows.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
GREY = "#9aa3ad"
MOST_SYSTEMS = 256


def colour(place: int) -> str:
    """Return the colour of the system at this place in `History.order`."""
    return COLOURS[place] if place < len(COLOURS) else GREY
