"""A site's paths, summed up link by link."""

from typing import NamedTuple

import numpy as np

from irs_link.arrays import Floats, Ints
from irs_link.scenario import site
from irs_link.scenario.tables import Table


class SiteLinks(NamedTuple):
    """A site's links, each field [users, links]. `row` is that of the strongest path."""

    power: Floats
    mean_ns: Floats
    variance_ns2: Floats
    row: Ints


def site_links(table: Table) -> SiteLinks:
    """Sum up each user's own paths together with those that all share."""
    slots, powers = site.slots(table.array()), site.path_powers(table)
    delays_ns, shape = table.column(site.DELAY), (len(site.user_names(table)) + 1, len(site.LINKS))
    sums = [
        np.bincount(slots, powers * delays_ns**n, np.prod(shape)).reshape(shape) for n in range(3)
    ]
    power, first, second = (by_slot[1:] + by_slot[0] for by_slot in sums)
    mean_ns = first / np.maximum(power, 1e-300)
    variance_ns2 = np.maximum(second / np.maximum(power, 1e-300) - mean_ns**2, 0)
    # Rows are ranked by rising power, so the highest rank in a slot is its strongest path.
    rising, ranks = np.argsort(powers), np.zeros(shape, np.int64)
    np.maximum.at(ranks.ravel(), slots[rising], np.arange(len(rising)))
    return SiteLinks(power, mean_ns, variance_ns2, rising[np.maximum(ranks[1:], ranks[0])])
