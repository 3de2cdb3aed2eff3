"""The grid of cells, its observations, its calendar and its neighbours."""
