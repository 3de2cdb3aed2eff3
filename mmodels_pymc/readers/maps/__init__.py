"""From polygons or a neighbour file to areas and their neighbours."""
