"""Which counts a site at the `counts` level gives away."""

from nethash.messages.administration import Count


def total_cell(total: int, minimum: int) -> Count:
    if total >= minimum or minimum == 1:
        return Count.exactly(total)
    return Count(value=None, low=0, high=minimum - 1)


def part_cell(part: int, total: int, minimum: int) -> Count:
    """Withholds a small part, and also one that leaves a small remainder of the total."""
    if total < minimum or minimum == 1:
        return total_cell(part, minimum)
    if part == total or minimum <= part <= total - minimum:
        return Count.exactly(part)
    nearly_all = max(minimum, total - minimum + 1)
    # A range of one value would give the remainder away, so then both ends share one range.
    if nearly_all >= total - 1:
        return Count(value=None, low=0, high=total - 1)
    if part < minimum:
        return Count(value=None, low=0, high=minimum - 1)
    return Count(value=None, low=nearly_all, high=total - 1)
