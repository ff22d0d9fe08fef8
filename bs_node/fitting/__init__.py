"""Fitting `static` and `track` to a site, from the cell's data and the BS's own soundings."""
